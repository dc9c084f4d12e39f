package pool

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/sizeclass"
)

const (
	maxCutSize  = 32 << 10 // a class size, so that GoodSize is monotonic across it
	maxCutAlign = 256
	firstChunk  = 4 << 10
	maxChunk    = 1 << 20
	cutHeader   = 8
)

// isCut reports whether a pool serves a request from its chunks.
func isCut(size, align int) bool { return size <= maxCutSize && align <= maxCutAlign }

// chunks is the memory that a pool cuts its small blocks from.
//
// Before each block is a header: its usable size, or 0 once it is free, xored
// with its address and a random key. Other bytes decode to a plausible size one
// time in 2^49, and a new key disowns every block at once.
type chunks struct {
	current []byte   // the largest chunk, with len equal to cap
	top     int      // the end of current's newest block
	full    [][]byte // the earlier chunks, by address
	key     uint64
	live    int // blocks
}

// cut returns a block from the current chunk, or nil if it has no room.
func (c *chunks) cut(size, align int) []byte {
	start := c.top + cutHeader
	start += aligned.Skip(mem.Start(c.current).Add(start), mem.Size(align))
	usable := sizeclass.Round(mem.Size(size))
	end := start + usable
	if end > len(c.current) {
		return nil
	}
	c.top = end
	c.live++
	c.mark(c.current, start, usable)
	return c.current[start : start+size : end]
}

func (c *chunks) mask(chunk []byte, start int) uint64 {
	return c.key ^ uint64(mem.Start(chunk).Add(start))<<16 // clear of the size's bits
}

func (c *chunks) mark(chunk []byte, start, usable int) {
	binary.LittleEndian.PutUint64(chunk[start-cutHeader:start], uint64(usable)^c.mask(chunk, start))
}

// add starts a chunk that has room for a request.
func (c *chunks) add(parent api.Allocator, size, align int) error {
	need := cutHeader + align + sizeclass.Round(mem.Size(size))
	chunk, err := parent.Alloc(max(need, firstChunk, min(2*len(c.current), maxChunk)), 0)
	if err != nil {
		return err
	}
	if c.current == nil {
		c.key = rand.Uint64()
	} else {
		c.full = slices.Insert(c.full, c.fullBelow(mem.Start(c.current)), c.current)
	}
	c.current, c.top = chunk[:cap(chunk)], 0
	return nil
}

// fullBelow returns how many full chunks start below a.
func (c *chunks) fullBelow(a mem.Addr) int {
	n, _ := slices.BinarySearchFunc(c.full, a, func(chunk []byte, a mem.Addr) int {
		return cmp.Compare(mem.Start(chunk), a)
	})
	return n
}

// misuse is what is wrong with a pointer that is not a live block.
type misuse string

const (
	foreign     misuse = "foreign, or is not the start of a live large block; " + mem.AppendHint
	interior    misuse = "interior, or was freed by Reset"
	alreadyFree misuse = "already free"
)

// lookUp returns where b is, or why it is not a live block.
func (c *chunks) lookUp(b []byte) (chunk []byte, start, usable int, why misuse) {
	if c == nil {
		return nil, 0, 0, foreign
	}
	a := mem.Start(b)
	holds := func(chunk []byte) bool { return a-mem.Start(chunk) < mem.Addr(len(chunk)) }
	if chunk = c.current; !holds(chunk) {
		if n := c.fullBelow(a); n > 0 {
			chunk = c.full[n-1]
		}
	}
	if start = int(a - mem.Start(chunk)); !holds(chunk) {
		return nil, 0, 0, foreign
	} else if start >= cutHeader {
		size := binary.LittleEndian.Uint64(chunk[start-cutHeader:]) ^ c.mask(chunk, start)
		if size == 0 {
			return nil, 0, 0, alreadyFree
		} else if size <= maxCutSize {
			return chunk, start, int(size), ""
		}
	}
	return nil, 0, 0, interior
}

// find is lookUp, but panics if b is not a live block.
func (c *chunks) find(b []byte) (chunk []byte, start, usable int) {
	chunk, start, usable, why := c.lookUp(b)
	if why != "" {
		panic(fmt.Errorf("%w: %#x is %s", api.ErrInvalidFree, mem.Start(b), why))
	}
	return chunk, start, usable
}

// isNewest reports whether nothing has been cut after the block that ends at end.
func (c *chunks) isNewest(chunk []byte, end int) bool {
	return end == c.top && mem.Start(chunk) == mem.Start(c.current)
}

func (c *chunks) free(b []byte) {
	chunk, start, usable := c.find(b)
	c.mark(chunk, start, 0)
	c.live--
	if c.isNewest(chunk, start+usable) {
		c.top = start - cutHeader
	}
}

func (c *chunks) resize(b []byte, size int) ([]byte, bool) {
	chunk, start, usable := c.find(b)
	if size <= 0 || size > maxCutSize {
		return b, false
	}
	if size > usable {
		grown := sizeclass.Round(mem.Size(size))
		if !c.isNewest(chunk, start+usable) || start+grown > len(chunk) {
			return b, false
		}
		usable, c.top = grown, start+grown
		c.mark(chunk, start, usable)
	}
	return chunk[start : start+size : start+usable], true
}

// rewind frees every block, and keeps only the current chunk.
func (c *chunks) rewind(parent api.Allocator) {
	full := c.full
	c.full, c.top, c.live, c.key = full[:0], 0, 0, rand.Uint64()
	for _, chunk := range full {
		parent.Free(chunk)
	}
	clear(full)
}

// release gives back the chunk that rewind kept.
func (c *chunks) release(parent api.Allocator) {
	chunk := c.current
	*c = chunks{}
	if chunk != nil {
		parent.Free(chunk)
	}
}
