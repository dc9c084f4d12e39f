package main

import (
	"bytes"
	"math"
	"math/rand/v2"
	"unsafe"
)

// id names an entry. Its key, and the length of its value, follow from it.
type id uint64

const (
	keyLen = 16
	// meanPayload is that of a key and a small value.
	meanPayload = keyLen + (50+200)/2
)

// scrambled is a one-to-one function that hides any order among ids.
func (n id) scrambled() uint64 {
	x := (uint64(n) + 1) * 0x9e3779b97f4a7c15
	x = (x ^ x>>31) * 0xd6e8feb86659fd93
	return x ^ x>>29
}

// key is the text of a key, in memory that can be reused.
type key [keyLen]byte

func (k *key) set(n id) string {
	for i, x := 0, n.scrambled(); i < keyLen; i, x = i+1, x>>4 {
		k[i] = "0123456789abcdef"[x&15]
	}
	return k.text()
}

func (k *key) text() string { return unsafe.String(&k[0], keyLen) }

// sizes is a range of lengths of values.
type sizes struct{ least, most int }

var (
	small  = sizes{50, 200}
	large  = sizes{2 << 10, 8 << 10}
	filler = bytes.Repeat([]byte{'v'}, large.most)
)

func (s sizes) value(n id) []byte {
	return filler[:s.least+int(n.scrambled()>>32*uint64(s.most-s.least+1)>>32)]
}

// zipf returns a source of numbers below n, of which the kth comes up in proportion to
// about 1/k^skew. It inverts the continuous distribution, and so needs no table.
func zipf(r *rand.Rand, n int, skew float64) func() id {
	low, high := math.Pow(0.5, 1-skew), math.Pow(float64(n)+0.5, 1-skew)
	return func() id { return id(min(max(math.Pow(low+r.Float64()*(high-low), 1/(1-skew))-0.5, 0), float64(n-1))) }
}

// pattern is an order of requests, for a cache whose budget is the payload of so many
// entries.
type pattern struct {
	name  string
	start func(r *rand.Rand, entries int) (next func(i int) id)
}

// unseen is above every id that a pattern repeats.
const unseen = 1 << 40

var patterns = []pattern{
	{"skewed", func(r *rand.Rand, entries int) func(int) id {
		draw := zipf(r, 20*entries, 0.99)
		return func(int) id { return draw() }
	}},
	{"mildly skewed", func(r *rand.Rand, entries int) func(int) id {
		draw := zipf(r, 10*entries, 0.7)
		return func(int) id { return draw() }
	}},
	{"scanning", func(r *rand.Rand, entries int) func(int) id {
		draw := zipf(r, 20*entries, 0.99)
		return func(i int) id {
			if i/(2*entries)%4 == 3 {
				return unseen + id(i)
			}
			return draw()
		}
	}},
	{"looping", func(_ *rand.Rand, entries int) func(int) id {
		return func(i int) id { return id(i % (entries * 3 / 2)) }
	}},
	{"drifting", func(r *rand.Rand, entries int) func(int) id {
		draw := zipf(r, 20*entries, 0.99)
		return func(i int) id { return unseen + id(i/20) - draw() }
	}},
	{"shifting", func(r *rand.Rand, entries int) func(int) id {
		draw := zipf(r, 20*entries, 0.99)
		return func(i int) id { return id(i/(10*entries))*unseen + draw() }
	}},
	{"recent", func(r *rand.Rand, entries int) func(int) id {
		// Two requests in three repeat an earlier one, at a log-normal distance.
		past := make([]uint32, 4*entries)
		return func(i int) id {
			n := uint32(i)
			back := 1 + math.Exp(1.8*r.NormFloat64())*float64(entries)/2
			if r.IntN(3) != 0 && back < float64(min(i, len(past))) {
				n = past[(i-int(back))%len(past)]
			}
			past[i%len(past)] = n
			return id(n)
		}
	}},
}
