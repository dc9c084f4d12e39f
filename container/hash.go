package container

import (
	"math/bits"
	"math/rand/v2"
	"reflect"
)

// A hash is used in three parts. Its top bits choose a table, its bits from 8
// up the first group to probe, and its low seven bits make the slot's tag.
type hash uint64

func (h hash) tag() tag { return tag(h) | tagFull }

func (h hash) probe(mask uint) probe { return probe{group: uint(h>>8) & mask, mask: mask} }

// wordSeed hashes keys of up to two words. It is drawn at random for each map.
type wordSeed struct{ a, b, c uint64 }

func newWordSeed() wordSeed { return wordSeed{rand.Uint64(), rand.Uint64(), rand.Uint64()} }

// hash multiplies twice. One product is linear in x, and for some seeds would
// crowd keys with a regular stride; multiplying its halves together is not.
func (s *wordSeed) hash(x, y uint64) hash {
	const golden = 0x9e3779b97f4a7c15
	hi, lo := bits.Mul64(x^s.a, y^s.b)
	hi, lo = bits.Mul64(hi^s.c, lo^golden)
	return hash(hi ^ lo)
}

// plainMemory reports whether two values of type t are equal exactly when their
// bytes are. That is not so with floats, padding or blank fields.
func plainMemory(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Float32, reflect.Float64, reflect.Complex64, reflect.Complex128:
		return false
	case reflect.Array:
		return plainMemory(t.Elem())
	case reflect.Struct:
		var covered uintptr
		for field := range t.Fields() {
			if field.Name == "_" || !plainMemory(field.Type) {
				return false
			}
			covered += field.Type.Size()
		}
		return covered == t.Size()
	default:
		return true
	}
}
