package bytecache

import (
	"encoding/binary"

	"github.com/quarry-alloc/quarry/internal/base/clock"
	"github.com/quarry-alloc/quarry/internal/base/inline"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// entry is the address of a block that holds, with no padding:
//
//	4 bytes    a header
//	8 bytes    the deadline, if it is mortal
//	16 bytes   the key's length and the value's, if it is long
//	the key, and then the value
type entry mem.Addr

// header has two flags and, unless it is long, both lengths.
type header uint32

const (
	mortal header = 1 << iota
	long

	keyShift, valueShift = 2, 10
	longKey, longValue   = 1 << (valueShift - keyShift), 1 << (32 - valueShift)

	headerSize, deadlineSize, lengthsSize = 4, 8, 16
)

func headerFor(keyLen, valueLen int, expires bool) (h header) {
	if expires {
		h = mortal
	}
	if keyLen >= longKey || valueLen >= longValue {
		return h | long
	}
	return h | header(keyLen)<<keyShift | header(valueLen)<<valueShift
}

// prefix returns the number of bytes before the key.
func (h header) prefix() int {
	return headerSize + int(h&mortal)*deadlineSize + int(h&long)*(lengthsSize/int(long))
}

func (e entry) header() header { return *mem.At[header](mem.Addr(e)) }

func (e entry) bytes(offset, n int) []byte { return mem.Addr(e).Add(offset).Block(n, n) }

func (e entry) word(offset int) uint64 { return binary.LittleEndian.Uint64(e.bytes(offset, 8)) }

// layout returns where the key starts, and the lengths.
func (e entry) layout(h header) (prefix, keyLen, valueLen int) {
	inline.Do(func() {
		prefix, keyLen, valueLen = headerSize+int(h&mortal)*deadlineSize, int(h>>keyShift%longKey), int(h>>valueShift)
		if h&long != 0 {
			prefix, keyLen, valueLen = prefix+lengthsSize, int(e.word(prefix)), int(e.word(prefix+lengthsSize/2))
		}
	})
	return prefix, keyLen, valueLen
}

func (e entry) size() int {
	prefix, keyLen, valueLen := e.layout(e.header())
	return prefix + keyLen + valueLen
}

func (e entry) key() string {
	prefix, keyLen, _ := e.layout(e.header())
	return e.text(prefix, keyLen)
}

// text and value take care not to point just past the block, which on Go's heap could be
// a pointer into a free span.
func (e entry) text(offset, n int) string { return textOf(e.value(offset, n)) }

func (e entry) value(offset, n int) []byte {
	if n == 0 {
		offset = 0
	}
	return e.bytes(offset, n)
}

// seemingKey returns what the key would be, if a block of this size were an entry. The
// block may hold anything, and may be changing.
func (e entry) seemingKey(blockSize int) (string, bool) {
	h := e.header()
	if h.prefix() > blockSize {
		return "", false
	}
	prefix, keyLen, _ := e.layout(h)
	if keyLen < 0 || keyLen > blockSize-prefix {
		return "", false
	}
	return e.text(prefix, keyLen), true
}

// deadline returns the time from which e is expired.
func (e entry) deadline() clock.Time {
	if e.header()&mortal == 0 {
		return clock.Never
	}
	return clock.Time(e.word(headerSize))
}

// fill writes all of e but its deadline.
func (e entry) fill(h header, key string, value []byte) {
	*mem.At[header](mem.Addr(e)) = h
	prefix := h.prefix()
	if h&long != 0 {
		lengths := e.bytes(prefix-lengthsSize, lengthsSize)
		binary.LittleEndian.PutUint64(lengths, uint64(len(key)))
		binary.LittleEndian.PutUint64(lengths[lengthsSize/2:], uint64(len(value)))
	}
	mem.Copy(e.value(prefix, len(key)), bytesOf(key))
	mem.Copy(e.value(prefix+len(key), len(value)), value)
}

func (e entry) setDeadline(t clock.Time) {
	binary.LittleEndian.PutUint64(e.bytes(headerSize, deadlineSize), uint64(t))
}
