package hashindex

import (
	"encoding/binary"
	"hash/maphash"
	"math/bits"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/inline"
)

// ShortText is the longest string that two words can hold.
const ShortText = 16

// TextSeed hashes strings. It is drawn at random for each map. Up to 64 bytes, a few products
// take less time than the calls that lead to the runtime's hash.
type TextSeed struct {
	words WordSeed
	more  [4]WordSeed
	long  maphash.Seed
}

// NewTextSeed returns a random seed.
func NewTextSeed() TextSeed {
	return TextSeed{NewWordSeed(), [4]WordSeed{NewWordSeed(), NewWordSeed(), NewWordSeed(), NewWordSeed()}, maphash.MakeSeed()}
}

// Hash returns the hash of key.
func (s *TextSeed) Hash(key string) Hash {
	n := len(key)
	if n <= ShortText {
		x, y := ShortWords(key)
		return s.HashShort(x, y, n)
	}
	if n > 4*ShortText {
		return Hash(maphash.String(s.long, key))
	}
	// The pieces overlap unless the length is a multiple of their size.
	x, y := s.more[0].fold(key, 0), s.more[1].fold(key, n-ShortText)
	if n > 2*ShortText {
		x += s.more[2].fold(key, ShortText)
		y += s.more[3].fold(key, n-2*ShortText)
	}
	return s.HashShort(x, y, n)
}

// HashShort is Hash for a short key, given its [ShortWords].
func (s *TextSeed) HashShort(x, y uint64, length int) Hash { return s.words.Hash(x+uint64(length), y) }

// fold makes one word of the 16 bytes at an offset.
func (s *WordSeed) fold(key string, at int) uint64 {
	hi, lo := bits.Mul64(wordAt(key, at)^s.a, wordAt(key, at+8)^s.b)
	return hi ^ lo
}

// wordAt returns the eight bytes at an offset, which it does not check.
func wordAt(s string, at int) uint64 {
	return binary.LittleEndian.Uint64((*[8]byte)(unsafe.Add(unsafe.Pointer(unsafe.StringData(s)), at))[:])
}

func halfWordAt(s string, at int) uint64 {
	return uint64(binary.LittleEndian.Uint32((*[4]byte)(unsafe.Add(unsafe.Pointer(unsafe.StringData(s)), at))[:]))
}

// ShortWords returns all the bytes of a short string, some of them twice. Two strings of one
// length are equal if their words are.
func ShortWords(s string) (x, y uint64) {
	inline.Run(func() {
		switch n := len(s); {
		case n >= 8:
			x, y = wordAt(s, 0), wordAt(s, n-8)
		case n >= 4:
			x, y = halfWordAt(s, 0), halfWordAt(s, n-4)
		case n > 0:
			y = uint64(s[0]) | uint64(s[n/2])<<8 | uint64(s[n-1])<<16
		}
	})
	return x, y
}

// SameLongText reports whether own equals key, which is not short. It branches on the length just
// as the hash has, so that the processor can tell which way it will go.
func SameLongText(own, key string) bool {
	return inline.Test(func() bool {
		n := len(key)
		if len(own) != n || n > 4*ShortText {
			return own == key
		}
		diff := differ(own, key, 0) | differ(own, key, n-ShortText)
		if n > 2*ShortText {
			diff |= differ(own, key, ShortText) | differ(own, key, n-2*ShortText)
		}
		return diff == 0
	})
}

// differ returns 0 if two strings have the same 16 bytes at an offset.
func differ(a, b string, at int) (diff uint64) {
	inline.Do(func() { diff = (wordAt(a, at) ^ wordAt(b, at)) | (wordAt(a, at+8) ^ wordAt(b, at+8)) })
	return diff
}
