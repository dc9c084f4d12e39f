package container

import (
	"encoding/binary"
	"errors"
	"unsafe"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/container/storage"
)

// A text is a string in a block of its own, in one word: its length, above 48 bits of address.
// If either does not fit, the word is the address plus one, and the block starts with the length.
// The empty string is 0, and has no block.
type text uint64

const (
	textAddrBits = 48
	textHeaded   = 1
	textHeader   = 8
)

func packText(block mem.Addr, length int) (t text, fits bool) {
	return text(length)<<textAddrBits | text(block), uint64(block)>>textAddrBits|uint64(length)>>(64-textAddrBits) == 0
}

// newText returns a copy of s in a.
func newText(a quarry.Allocator, s string) (text, error) {
	if s == "" {
		return 0, nil
	}
	if _, fits := packText(0, len(s)); fits {
		b, err := a.Alloc(len(s), 0)
		if err != nil {
			return 0, err
		}
		if t, fits := packText(mem.Start(b), len(s)); fits {
			copy(b, s)
			return t, nil
		}
		a.Free(b)
	}
	b, err := a.Alloc(textHeader+len(s), 0)
	if err != nil {
		return 0, err
	}
	binary.NativeEndian.PutUint64(b, uint64(len(s)))
	mem.Copy(b[textHeader:], asBytes(s))
	return text(mem.Start(b)) + textHeaded, nil
}

func (t text) block() mem.Addr {
	if t&textHeaded != 0 {
		return mem.Addr(t - textHeaded)
	}
	return mem.Addr(t & (1<<textAddrBits - 1))
}

func (t text) get() string {
	start, length := mem.Addr(t&(1<<textAddrBits-1)), int(t>>textAddrBits)
	if t&textHeaded != 0 {
		start, length = mem.Addr(t-textHeaded+textHeader), int(*mem.At[uint64](mem.Addr(t - textHeaded)))
	}
	return stringAt(start, length)
}

func (t text) free(a quarry.Allocator) {
	if t != 0 {
		a.Free(storage.At(t.block(), max(int(t>>textAddrBits), 1)))
	}
}

// relocate lets a move the block, and returns the bytes that it copied.
func (t *text) relocate(a quarry.Allocator) int {
	if *t == 0 {
		return 0
	}
	from := t.block()
	to := storage.Relocate(a, from)
	if to == from {
		return 0
	}
	if _, fits := packText(to, 0); !fits && *t&textHeaded == 0 {
		panic(errors.New("container: Relocate moved a block from below 2^48 to above it"))
	}
	*t += text(to) - text(from)
	return len(t.get())
}

// stringAt returns the length bytes at p, which it does not check.
func stringAt(p mem.Addr, length int) string {
	b := storage.At(p, length)
	return *(*string)(unsafe.Pointer(&b))
}
