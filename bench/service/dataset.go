package main

import (
	"bufio"
	"io"
	"math/rand/v2"
)

const (
	minValue, maxValue = 50, 200
	keyDigits          = 9
	maxEntries         = 1_000_000_000
	textStarts         = 1 << 16
)

// A dataset knows what every key should hold, without storing the values: each
// is a stretch of one random text, chosen by the key and its version.
type dataset struct {
	text []byte
	// versions counts the writes to each key. Only one connection uses a key.
	versions []uint16
}

func newDataset(entries int, seed uint64) *dataset {
	rng := rand.New(rand.NewPCG(seed, 0))
	text := make([]byte, textStarts+maxValue)
	for i := range text {
		text[i] = byte('!' + rng.IntN('~'-'!'+1))
	}
	return &dataset{text: text, versions: make([]uint16, entries)}
}

func (d *dataset) value(key int) []byte {
	h := (uint64(key)<<16 | uint64(d.versions[key])) * 0x9e3779b97f4a7c15
	h = (h ^ h>>32) * 0x9e3779b97f4a7c15
	start, size := h>>48, minValue+(h>>16&0xffffffff)%(maxValue-minValue+1)
	return d.text[start : start+size]
}

func appendKey(dst []byte, key int) []byte {
	var digits [keyDigits]byte
	for i := range digits {
		digits[keyDigits-1-i] = byte('0' + key%10)
		key /= 10
	}
	return append(append(dst, "key"...), digits[:]...)
}

// writeTo writes every entry in the form that the server preloads.
func (d *dataset) writeTo(w io.Writer) error {
	out := bufio.NewWriterSize(w, 64<<10)
	var line []byte
	for key := range d.versions {
		line = append(appendKey(line[:0], key), '\t')
		line = append(append(line, d.value(key)...), '\n')
		if _, err := out.Write(line); err != nil {
			return err
		}
	}
	return out.Flush()
}
