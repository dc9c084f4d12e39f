package bytecache

import (
	"encoding/binary"
	"hash/maphash"
	"math/bits"
	"math/rand/v2"
	"unsafe"
)

// hash is used in four parts: its top half chooses a shard, its low byte is a tag, and
// the bits above that are a position in the shard's table, and then a lane.
type hash uint64

// position is a fraction of the way through a table, of any size.
type position uint32

const positionBits = 18

func (h hash) shard(shards int) int { return int(uint64(h>>32) * uint64(shards) >> 32) }
func (h hash) tag() uint8           { return max(uint8(h), 1) }
func (h hash) lane() uint           { return uint(h>>(8+positionBits)) % 8 }
func (h hash) position() position   { return position(h>>8) % (1 << positionBits) }

// hasher is keyed at random, so that keys cannot be chosen to collide.
type hasher struct {
	a, b, c, d uint64
	long       maphash.Seed
}

func newHasher(seed uint64) hasher {
	draw := rand.Uint64
	if seed != 0 {
		draw = rand.New(rand.NewPCG(seed, 0)).Uint64
	}
	return hasher{draw(), draw(), draw(), draw(), maphash.MakeSeed()}
}

// of takes a short key as two words that cover it, and multiplies twice, as the maps of
// package container do. That is several times as fast as calling maphash.
func (k *hasher) of(key string) hash {
	b, n := bytesOf(key), len(key)
	var x, y uint64
	switch {
	case n > 16:
		return hash(maphash.String(k.long, key))
	case n >= 8:
		x, y = binary.LittleEndian.Uint64(b), binary.LittleEndian.Uint64(b[n-8:])
	case n >= 4:
		x, y = uint64(binary.LittleEndian.Uint32(b)), uint64(binary.LittleEndian.Uint32(b[n-4:]))
	case n > 0:
		x = uint64(b[0]) | uint64(b[n/2])<<8 | uint64(b[n-1])<<16
	}
	hi, lo := bits.Mul64(x^k.a, y^k.b)
	hi, lo = bits.Mul64(hi^k.c^uint64(n), lo^k.d)
	return hash(hi ^ lo)
}

func bytesOf(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }
func textOf(b []byte) string  { return unsafe.String(unsafe.SliceData(b), len(b)) }
