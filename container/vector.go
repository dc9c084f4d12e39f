package container

import (
	"iter"
	"math"
	"unsafe"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/inline"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/container/storage"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/internal/misuse/guard"
	"github.com/quarry-alloc/quarry/internal/misuse/ptrfree"
)

// Vector is a growable array in one block. It grows in place where the
// allocator can, and uses all of the block that it is given.
//
// An index out of range panics, as it does for a slice.
type Vector[T any] struct {
	guard   guard.Guard
	items   []T    // a view of block
	block   []byte // nil if T has no size
	alloc   quarry.Allocator
	destroy Destructor[T]
}

// NewVector returns an empty vector that allocates from a. It panics if T holds
// Go pointers.
func NewVector[T any](a quarry.Allocator) *Vector[T] {
	mustBePointerFree[T]()
	return &Vector[T]{alloc: orDefault(a)}
}

// SetDestructor sets the function that is called for each discarded element.
func (v *Vector[T]) SetDestructor(d Destructor[T]) { v.destroy = d }

// Len returns the number of elements.
func (v *Vector[T]) Len() int {
	v.guard.Glance()
	return len(v.items)
}

// Cap returns the number of elements that v can hold without allocating.
func (v *Vector[T]) Cap() int {
	v.guard.Glance()
	return cap(v.items)
}

// At returns element i.
func (v *Vector[T]) At(i int) T {
	v.guard.Glance()
	return v.items[i]
}

// Set replaces element i with x, and destroys the old one.
func (v *Vector[T]) Set(i int, x T) {
	v.guard.Touch()
	v.destroy.replace(v.alloc, &v.items[i], x)
}

// Ptr returns the address of element i, which is valid until Cap changes.
func (v *Vector[T]) Ptr(i int) *T {
	v.guard.Glance()
	return &v.items[i]
}

// Slice returns the elements without copying them, to read, sort or change. It
// is valid until Cap changes.
func (v *Vector[T]) Slice() []T {
	v.guard.Read()
	return v.items[:len(v.items):len(v.items)]
}

// Push adds x at the end.
func (v *Vector[T]) Push(x T) (err error) {
	inline.Run(func() {
		if n := len(v.items); n < cap(v.items) && v.guard.OK() && !atom.Racing {
			v.items = v.items[:n+1]
			v.items[n] = x
		} else {
			err = v.pushSlow(x)
		}
	})
	return err
}

func (v *Vector[T]) pushSlow(x T) error {
	err := v.Grow(1)
	if err == nil {
		v.items = append(v.items, x)
	}
	return err
}

// Append adds all of xs at the end, or none. They may be v's own elements.
func (v *Vector[T]) Append(xs ...T) error {
	offset, own := offsetIn(v.block, mem.AddrOf(unsafe.SliceData(xs)))
	if err := v.Grow(len(xs)); err != nil {
		return err
	}
	if own {
		xs = unsafe.Slice((*T)(unsafe.Pointer(&v.block[offset])), len(xs))
	}
	n := len(v.items)
	v.items = v.items[:n+len(xs)]
	move(v.items[n:], xs)
	return nil
}

// Insert makes x element i, from 0 to Len, and moves the later ones up.
func (v *Vector[T]) Insert(i int, x T) error {
	_ = v.Slice()[i:] // panic before anything changes
	if err := v.Push(x); err != nil {
		return err
	}
	move(v.items[i+1:], v.items[i:])
	v.items[i] = x
	return nil
}

// Pop removes and returns the last element. It reports false if there is none.
func (v *Vector[T]) Pop() (x T, ok bool) {
	v.guard.Touch()
	last := len(v.items) - 1
	if last < 0 {
		return x, false
	}
	x = v.items[last]
	v.items = v.items[:last]
	return x, true
}

// Remove removes and returns element i, and moves the later ones down.
func (v *Vector[T]) Remove(i int) T {
	v.guard.Write()
	x := v.items[i]
	move(v.items[i:], v.items[i+1:])
	v.items = v.items[:len(v.items)-1]
	return x
}

// Grow makes room for n more elements, so that adding them cannot fail.
func (v *Vector[T]) Grow(n int) error {
	v.guard.Write()
	if uint(n) <= uint(cap(v.items)-len(v.items)) {
		return nil
	}
	return v.enlarge(n)
}

func (v *Vector[T]) enlarge(n int) error {
	if err := ptrfree.Check[T](); err != nil {
		return err
	}
	size := unsafe.Sizeof(*new(T))
	if err := storage.CheckCount(len(v.items), n, size); err != nil {
		return err
	}
	v.alloc = orDefault(v.alloc)
	if size == 0 {
		v.items = make([]T, len(v.items), math.MaxInt) // takes no memory
		return nil
	}
	v.guard.Seize()
	defer v.settle()
	return v.adopt(growBlock(v.alloc, v.block, (len(v.items)+n)*int(size)))
}

func (v *Vector[T]) settle() { v.guard.Settle(v.alloc, v.block != nil) }

// adopt makes the result of a Realloc the vector's storage.
func (v *Vector[T]) adopt(block []byte, err error) error {
	if err != nil {
		return err
	}
	first := (*T)(unsafe.Pointer(unsafe.SliceData(block)))
	v.items = unsafe.Slice(first, cap(block)/int(unsafe.Sizeof(*first)))[:len(v.items)]
	v.block = block[:cap(block)]
	return nil
}

// Resize sets the length to n. It destroys the elements that it cuts off, and
// those that it adds are zero. Shortening never fails.
func (v *Vector[T]) Resize(n int) error {
	v.guard.Write()
	if err := storage.CheckCount(0, n, 0); err != nil {
		return err
	}
	old := len(v.items)
	if n <= old {
		v.truncate(n)
		return nil
	}
	if err := v.Grow(n - old); err != nil {
		return err
	}
	v.items = v.items[:n]
	heap.Zero(v.alloc, mem.Bytes(v.items[old:]))
	return nil
}

func (v *Vector[T]) truncate(n int) {
	cut := v.items[n:]
	v.items = v.items[:n]
	if v.destroy != nil {
		for _, x := range cut {
			v.destroy(v.alloc, x)
		}
	}
}

// Shrink offers the spare capacity back to the allocator.
func (v *Vector[T]) Shrink() error {
	v.guard.Write()
	if v.block == nil {
		return nil
	}
	v.guard.Seize()
	defer v.settle()
	return v.adopt(v.alloc.Realloc(v.block, len(v.items)*int(unsafe.Sizeof(*new(T))), 0))
}

// All iterates over indexes and elements, first to last. The loop body may
// change v: each step reads the next index of v as it then is.
func (v *Vector[T]) All() iter.Seq2[int, T] {
	return func(yield func(int, T) bool) {
		for i := 0; i < v.checkedLen(); i++ {
			if !yield(i, v.items[i]) {
				return
			}
		}
	}
}

func (v *Vector[T]) checkedLen() int {
	v.guard.Read()
	return len(v.items)
}

// Backward is [Vector.All] from last to first.
func (v *Vector[T]) Backward() iter.Seq2[int, T] {
	return func(yield func(int, T) bool) {
		for i := v.checkedLen() - 1; i >= 0; i = min(i, v.checkedLen()) - 1 {
			if !yield(i, v.items[i]) {
				return
			}
		}
	}
}

// Clone returns a copy of v that allocates from a. Each element goes through
// clone, unless that is nil. On failure nothing is left allocated,
// provided that a destructor frees what clone made.
func (v *Vector[T]) Clone(a quarry.Allocator, clone CloneFunc[T]) (*Vector[T], error) {
	v.guard.Read()
	c := &Vector[T]{alloc: orDefault(a), destroy: clone.inherit(v.destroy)}
	if err := c.Append(v.items...); err != nil {
		return nil, err
	}
	if clone == nil {
		return c, nil
	}
	for i, x := range v.items {
		var err error
		if c.items[i], err = clone(c.alloc, x); err != nil {
			c.items = c.items[:i]
			c.Free()
			return nil, err
		}
	}
	return c, nil
}

// Clear destroys every element and keeps the capacity.
func (v *Vector[T]) Clear() {
	v.guard.Write()
	v.truncate(0)
}

// Free destroys every element and gives back all memory, leaving v empty.
func (v *Vector[T]) Free() {
	gone := v.guard.Gone()
	if !gone {
		v.truncate(0)
	}
	if !gone && v.block != nil {
		v.alloc.Free(v.block)
	}
	v.items, v.block = nil, nil
	v.settle()
}
