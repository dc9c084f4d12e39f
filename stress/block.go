package main

import (
	"encoding/binary"
	"fmt"
	"unsafe"
)

// A block is a live allocation, stamped up to its cap.
type block struct {
	data  []byte
	key   uint64 // the first word of its stamp
	maker int    // the worker that allocated it
	align int    // as last asked for
}

// Each word of a stamp is the one before it plus stampStep. So a stamp shows
// bytes that were shifted within their block, as well as bytes from another.
const stampStep = 0x9e3779b97f4a7c15

func (b block) String() string { return describe(b.data) }

func (b block) stamp() {
	rest, word := whole(b.data), b.key
	// Most of a run's time goes here and in differ, so both take four words a turn.
	for step := uint64(stampStep); len(rest) >= 32; rest, word = rest[32:], word+4*step {
		binary.LittleEndian.PutUint64(rest, word)
		binary.LittleEndian.PutUint64(rest[8:], word+step)
		binary.LittleEndian.PutUint64(rest[16:], word+2*step)
		binary.LittleEndian.PutUint64(rest[24:], word+3*step)
	}
	for ; len(rest) >= 8; rest, word = rest[8:], word+stampStep {
		binary.LittleEndian.PutUint64(rest, word)
	}
	for i := range rest {
		rest[i] = byte(word >> (8 * i))
	}
}

// verify checks the whole stamp.
func (b block) verify(when string) {
	if d := differ(whole(b.data), b.key, stampStep); d != "" {
		fail(corrupted, "%v, made by worker %d, %s: %s", b, b.maker, when, d)
	}
}

// differ compares data with the words first, first+step, first+2*step and so
// on. It describes the first difference, or returns "" if there is none.
func differ(data []byte, first, step uint64) string {
	rest, word := data, first
	for len(rest) >= 32 && binary.LittleEndian.Uint64(rest) == word &&
		binary.LittleEndian.Uint64(rest[8:]) == word+step &&
		binary.LittleEndian.Uint64(rest[16:]) == word+2*step &&
		binary.LittleEndian.Uint64(rest[24:]) == word+3*step {
		rest, word = rest[32:], word+4*step
	}
	for len(rest) >= 8 && binary.LittleEndian.Uint64(rest) == word {
		rest, word = rest[8:], word+step
	}
	var want [8]byte
	binary.LittleEndian.PutUint64(want[:], word)
	n := min(len(rest), 8)
	if string(rest[:n]) == string(want[:n]) {
		return ""
	}
	return fmt.Sprintf("offset %d holds %x, want %x", len(data)-len(rest), string(rest[:n]), string(want[:n]))
}

func whole(b []byte) []byte { return b[:cap(b)] }

func address(b []byte) uintptr { return uintptr(unsafe.Pointer(unsafe.SliceData(b))) }

func describe(b []byte) string {
	return fmt.Sprintf("block %#x (len %d, cap %d)", address(b), len(b), cap(b))
}

func sameSlice(a, b []byte) bool {
	return address(a) == address(b) && len(a) == len(b) && cap(a) == cap(b)
}
