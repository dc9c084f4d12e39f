package hashindex

import (
	"math/bits"
	"math/rand/v2"
	"reflect"
)

// A Hash is used in three parts. Its top bits choose a table, its bits from 8
// up the first group to probe, and its low seven bits make the slot's tag.
type Hash uint64

// Tag returns the tag of a slot whose key has this hash.
func (h Hash) Tag() Tag { return Tag(h) | tagFull }

// Probe returns the start of h's path through a table of mask+1 groups.
func (h Hash) Probe(mask uint) Probe { return Probe{Group: uint(h>>8) & mask, mask: mask} }

// WordSeed hashes keys of up to two words. It is drawn at random for each map.
type WordSeed struct{ a, b, c uint64 }

// NewWordSeed returns a random seed.
func NewWordSeed() WordSeed { return WordSeed{rand.Uint64(), rand.Uint64(), rand.Uint64()} }

// Hash multiplies twice. One product is linear in x, and for some seeds would
// crowd keys with a regular stride; multiplying its halves together is not.
func (s *WordSeed) Hash(x, y uint64) Hash {
	const golden = 0x9e3779b97f4a7c15
	hi, lo := bits.Mul64(x^s.a, y^s.b)
	hi, lo = bits.Mul64(hi^s.c, lo^golden)
	return Hash(hi ^ lo)
}

// PlainMemory reports whether two values of type t are equal exactly when their
// bytes are. That is not so with floats, padding or blank fields.
func PlainMemory(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Float32, reflect.Float64, reflect.Complex64, reflect.Complex128:
		return false
	case reflect.Array:
		return PlainMemory(t.Elem())
	case reflect.Struct:
		var covered uintptr
		for field := range t.Fields() {
			if field.Name == "_" || !PlainMemory(field.Type) {
				return false
			}
			covered += field.Type.Size()
		}
		return covered == t.Size()
	default:
		return true
	}
}
