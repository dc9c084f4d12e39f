package pool

import (
	"fmt"
	"math"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// largeBlocks leads from the first byte of each large block to the parent's block that holds it.
// The two never start at the same byte, so the parent refuses to free one of the pool's.
type largeBlocks map[mem.Addr][]byte

type allocFunc func(a api.Allocator, size, align int) ([]byte, error)

// padFor returns how far into the parent's block a large one starts.
func padFor(align int) int { return max(align, mem.CacheLine) }

// padded adds pad to size, unless that overflows.
func padded(size, pad int) (int, error) {
	if size > math.MaxInt-pad {
		return 0, fmt.Errorf("%w: no address space has room for %d bytes", api.ErrOutOfMemory, size)
	}
	return size + pad, nil
}

func largeSize(parent api.Allocator, size, align int) int {
	need, err := padded(size, padFor(align))
	if err != nil {
		return size
	}
	return max(parent.GoodSize(need, align)-padFor(align), size)
}

func (l largeBlocks) has(b []byte) bool { return len(l) != 0 && l[mem.Start(b)] != nil }

func (l largeBlocks) find(b []byte) (whole []byte, pad int) {
	whole = l[mem.Start(b)]
	return whole[:cap(whole)], int(mem.Start(b) - mem.Start(whole))
}

func (l *largeBlocks) adopt(whole []byte, pad int) []byte {
	if *l == nil {
		*l = largeBlocks{}
	}
	(*l)[mem.Start(whole).Add(pad)] = whole
	return whole[pad:]
}

func (l *largeBlocks) alloc(parent api.Allocator, from allocFunc, size, align int) ([]byte, error) {
	need, err := padded(size, padFor(align))
	if err != nil {
		return nil, err
	}
	whole, err := from(parent, need, align)
	if err != nil {
		return nil, err
	}
	return l.adopt(whole, padFor(align)), nil
}

func (l *largeBlocks) resize(parent api.Allocator, b []byte, size int) ([]byte, bool) {
	whole, pad := l.find(b)
	if need, err := padded(size, pad); size > 0 && err == nil {
		if whole, ok := parent.Resize(whole, need); ok {
			return l.adopt(whole, pad), true
		}
	}
	return b, false
}

// canMeet reports whether b meets align whenever the parent's block does.
func (l largeBlocks) canMeet(b []byte, align int) bool {
	_, pad := l.find(b)
	return pad >= align
}

func (l *largeBlocks) realloc(parent api.Allocator, b []byte, size, align int) ([]byte, error) {
	whole, pad := l.find(b)
	need, err := padded(size, pad)
	if err != nil {
		return b, err
	}
	if whole, err = parent.Realloc(whole, need, align); err != nil {
		return b, err
	}
	delete(*l, mem.Start(b))
	return l.adopt(whole, pad), nil
}

func (l largeBlocks) free(parent api.Allocator, start mem.Addr) {
	whole := l[start]
	delete(l, start)
	parent.Free(whole)
}
