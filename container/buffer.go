package container

import (
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/inline"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/container/storage"
	"github.com/quarry-alloc/quarry/internal/misuse/guard"
)

// Buffer is a queue of bytes with the methods of [bytes.Buffer]. Where that
// would panic for want of memory, this returns the error, having written
// nothing.
//
// Slices from Bytes, Peek, Next and AvailableBuffer are the buffer's own memory.
// They are valid until the next call that writes, grows or frees, and may be
// passed to that call.
type Buffer struct {
	guard guard.Guard
	block []byte // the unread bytes are block[off:]
	off   int
	last  lastRead
	alloc quarry.Allocator
}

// lastRead is what can be unread: nothing, one byte, or, if it is positive, a
// rune of that many bytes.
type lastRead int8

const (
	readNothing lastRead = 0
	readBytes   lastRead = -1
)

// NewBuffer returns an empty buffer that allocates from a.
func NewBuffer(a quarry.Allocator) *Buffer { return &Buffer{alloc: orDefault(a)} }

// Len returns the number of unread bytes.
func (b *Buffer) Len() int {
	b.guard.Glance()
	return b.unread()
}

func (b *Buffer) unread() int { return len(b.block) - b.off }

func (b *Buffer) room() int { return cap(b.block) - len(b.block) }

// Cap returns the size of the buffer's block.
func (b *Buffer) Cap() int {
	b.guard.Glance()
	return cap(b.block)
}

// Available returns the number of bytes that fit after the unread ones.
func (b *Buffer) Available() int {
	b.guard.Glance()
	return b.room()
}

// AvailableBuffer returns an empty slice with a cap of Available, to append to
// and then pass to Write.
func (b *Buffer) AvailableBuffer() []byte {
	b.guard.Read()
	return b.block[len(b.block):]
}

// Bytes returns the unread bytes without copying them.
func (b *Buffer) Bytes() []byte {
	b.guard.Read()
	return b.block[b.off:len(b.block):len(b.block)]
}

// String returns a copy of the unread bytes on Go's heap, or "<nil>" if b is nil.
func (b *Buffer) String() string {
	if b == nil {
		return "<nil>"
	}
	return string(b.Bytes())
}

// Grow makes room for n more bytes, so that writing them cannot fail.
func (b *Buffer) Grow(n int) error {
	b.guard.Write()
	_, err := b.makeRoom(n, b.off)
	return err
}

// makeRoom makes n bytes available. It preserves the block from offset keep on,
// and returns how far down that moved.
func (b *Buffer) makeRoom(n, keep int) (moved int, err error) {
	if uint(n) <= uint(b.room()) {
		return 0, nil
	}
	if err := storage.CheckCount(len(b.block), n, 1); err != nil {
		return 0, err
	}
	b.guard.Seize()
	defer b.settle()
	// Sliding down is cheap, amortised, only if it leaves half the block free.
	// But it is better than failing.
	end, need := cap(b.block), len(b.block)-keep+n
	if need > end/2 {
		b.alloc = orDefault(b.alloc)
		grown, err := growBlock(b.alloc, b.block, max(need, end+1))
		if err == nil {
			b.block = grown[:len(b.block)]
		} else if need > end {
			return 0, err
		}
	}
	if keep > 0 {
		mem.Copy(b.block, b.block[keep:])
		b.block, b.off, b.last = b.block[:len(b.block)-keep], b.off-keep, readNothing
	}
	return keep, nil
}

func (b *Buffer) settle() { b.guard.Settle(b.alloc, b.block != nil) }

// Write appends all of p, or on failure none of it.
func (b *Buffer) Write(p []byte) (int, error) {
	b.guard.Write()
	if len(p) > b.room() {
		var err error
		if p, err = b.makeRoomFor(p); err != nil {
			return 0, err
		}
	}
	n := len(b.block)
	b.block, b.last = b.block[:n+len(p)], readNothing
	return mem.Copy(b.block[n:], p), nil
}

// makeRoomFor makes len(p) bytes available. It returns p, at its new address if
// it is part of the block.
func (b *Buffer) makeRoomFor(p []byte) ([]byte, error) {
	start, own := offsetIn(b.block, mem.Start(p))
	if !own {
		return p, b.Grow(len(p))
	}
	// Count any of p that lies past the end as written, so that it moves too.
	extra := max(start+len(p)-len(b.block), 0)
	b.block = b.block[:len(b.block)+extra]
	moved, err := b.makeRoom(len(p)-extra, min(start, b.off))
	p = b.block[start-moved:][:len(p)]
	b.block = b.block[:len(b.block)-extra]
	return p, err
}

// WriteString is [Buffer.Write] for a string.
func (b *Buffer) WriteString(s string) (int, error) { return b.Write(asBytes(s)) }

// WriteByte appends c.
func (b *Buffer) WriteByte(c byte) (err error) {
	inline.Run(func() {
		if b.room() == 0 || !b.guard.OK() || atom.Racing {
			if err = b.Grow(1); err != nil {
				return
			}
		}
		n := len(b.block)
		b.block, b.last = b.block[:n+1], readNothing
		b.block[n] = c
	})
	return err
}

// WriteRune appends the UTF-8 encoding of r, and returns its length.
func (b *Buffer) WriteRune(r rune) (int, error) {
	var encoded [utf8.UTFMax]byte
	return b.Write(utf8.AppendRune(encoded[:0], r))
}

// ReadFrom appends what r has, up to [io.EOF], and returns the number of bytes.
// If it runs out of memory, all that it took from r is in the buffer; that may
// be everything, since it needs room to learn that r has ended.
//
// r must not read the buffer's own memory, which ReadFrom may move. Use Write
// for that.
func (b *Buffer) ReadFrom(r io.Reader) (int64, error) {
	const minRead = 512
	if r == io.Reader(b) {
		return 0, errors.New("container: Buffer cannot read from itself")
	}
	b.guard.Write()
	var total int64
	for {
		if b.Grow(minRead) != nil {
			if err := b.Grow(1); err != nil {
				return total, err
			}
		}
		space := b.block[len(b.block):cap(b.block)]
		n, err := r.Read(space)
		if n < 0 || n > len(space) {
			return total, fmt.Errorf("container: %T claims to have read %d bytes into %d", r, n, len(space))
		}
		b.block, b.last = b.block[:len(b.block)+n], readNothing
		total += int64(n)
		if err == io.EOF {
			return total, nil
		}
		if err != nil {
			return total, err
		}
	}
}

// Truncate keeps the first n unread bytes. It panics unless n is from 0 to Len.
func (b *Buffer) Truncate(n int) {
	b.guard.Write()
	if n < 0 || n > b.Len() {
		panic(fmt.Errorf("container: cannot truncate a Buffer of %d bytes to %d", b.Len(), n))
	}
	b.block, b.last = b.block[:b.off+n], readNothing
}

// Clone returns a buffer that allocates from a, with a copy of the unread bytes.
func (b *Buffer) Clone(a quarry.Allocator) (*Buffer, error) {
	c := NewBuffer(a)
	if _, err := c.Write(b.Bytes()); err != nil {
		return nil, err
	}
	return c, nil
}

// Clear empties the buffer and keeps the capacity.
func (b *Buffer) Clear() {
	b.guard.Write()
	b.block, b.off, b.last = b.block[:0], 0, readNothing
}

// Reset is [Buffer.Clear], under the name that [bytes.Buffer] gives it.
func (b *Buffer) Reset() { b.Clear() }

// Free gives back all memory, leaving b empty.
func (b *Buffer) Free() {
	if !b.guard.Gone() && b.block != nil {
		b.alloc.Free(b.block)
	}
	b.block, b.off, b.last = nil, 0, readNothing
	b.settle()
}
