package container

import (
	"encoding/binary"
	"math/bits"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/container/storage"
)

// A record is the block that holds one entry of a [BytesMap]: the lengths of
// the key and the value as uvarints, then the key, then the value.
type record mem.Addr

const maxHeader = 2 * binary.MaxVarintLen64

func recordSize(keyLen, valueLen int) int {
	return (bits.Len(uint(keyLen)|1)+6)/7 + (bits.Len(uint(valueLen)|1)+6)/7 + keyLen + valueLen
}

// writeRecord fills block, which is large enough, and returns it as a record.
func writeRecord(block []byte, key []byte, parts [][]byte, valueLen int) record {
	n := binary.PutUvarint(block, uint64(len(key)))
	n += binary.PutUvarint(block[n:], uint64(valueLen))
	n += mem.Copy(block[n:], key)
	for _, part := range parts {
		n += mem.Copy(block[n:], part)
	}
	return record(mem.Start(block))
}

// open returns the key and the value, each with no spare cap.
func (r record) open() (key, value []byte) {
	keyLen, p := readLength(mem.Addr(r))
	valueLen, p := readLength(p)
	// Slicing from the record's start keeps an empty value from pointing past
	// the end of the block.
	start := int(p - mem.Addr(r))
	split, end := start+keyLen, start+keyLen+valueLen
	all := storage.At(mem.Addr(r), end)
	return all[start:split:split], all[split:]
}

// readLength decodes the uvarint at p, and returns the address that follows it.
func readLength(p mem.Addr) (n int, next mem.Addr) {
	for shift := 0; ; shift += 7 {
		b := *mem.At[byte](p)
		p++
		n |= int(b&0x7f) << (shift & 63)
		if b < 0x80 {
			return n, p
		}
	}
}

// asString returns b as a string without copying it, for the length of a call.
func asString(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// asBytes returns s as a slice without copying it. It must only be read.
func asBytes(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }
