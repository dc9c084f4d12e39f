package container

import (
	"iter"

	"github.com/quarry-alloc/quarry"
)

// List is a doubly linked list of fewer than 2^32 elements. An element costs 12
// bytes beside its value, and moves only in Compact.
//
// The list takes memory a few KiB at a time and keeps it until Compact or Free. It reuses
// the space of removed elements, so an insert that follows a Remove cannot fail.
//
// Every method that takes an [Element], other than Contains, panics if it is
// not in the list.
type List[T any] struct {
	nodes   nodes[T] // the guard of its vector of chunks is the list's too
	len     int
	destroy Destructor[T]
}

// An Element names an element of a [List] until that is removed. It is a plain
// number, so it can be stored off-heap, in another container or among bytes. The
// zero Element names none.
//
// It includes a 32-bit serial number, by which a list tells its elements from
// removed ones and from those of unrelated lists.
type Element uint64

// NewList returns an empty list that allocates from a. It panics if T holds Go
// pointers.
func NewList[T any](a quarry.Allocator) *List[T] {
	mustBePointerFree[T]()
	l := &List[T]{}
	l.nodes.chunks.alloc = orDefault(a)
	return l
}

// SetDestructor sets the function that is called for each discarded value.
func (l *List[T]) SetDestructor(d Destructor[T]) { l.destroy = d }

// Len returns the number of elements.
func (l *List[T]) Len() int {
	l.nodes.chunks.guard.Glance()
	return l.len
}

// Contains reports whether e is in the list.
func (l *List[T]) Contains(e Element) bool {
	l.nodes.chunks.guard.Read()
	return l.nodes.lookup(e) != nil
}

func (l *List[T]) node(e Element) *node[T] {
	n := l.nodes.lookup(e)
	if n == nil {
		panic(errNotInList)
	}
	return n
}

// Front returns the first element, or 0 if the list is empty.
func (l *List[T]) Front() Element {
	l.nodes.chunks.guard.Read()
	if l.len == 0 {
		return 0
	}
	return l.nodes.element(l.nodes.at(sentinel).next)
}

// Back returns the last element, or 0 if the list is empty.
func (l *List[T]) Back() Element {
	l.nodes.chunks.guard.Read()
	if l.len == 0 {
		return 0
	}
	return l.nodes.element(l.last())
}

func (l *List[T]) last() nodeID {
	if l.len == 0 {
		return sentinel
	}
	return l.nodes.at(sentinel).prev
}

// Next returns the element after e, or 0 if e is the last.
func (l *List[T]) Next(e Element) Element {
	l.nodes.chunks.guard.Read()
	return l.nodes.element(l.node(e).next)
}

// Prev returns the element before e, or 0 if e is the first.
func (l *List[T]) Prev(e Element) Element {
	l.nodes.chunks.guard.Read()
	return l.nodes.element(l.node(e).prev)
}

// At returns the value of e.
func (l *List[T]) At(e Element) T {
	l.nodes.chunks.guard.Read()
	return l.node(e).value
}

// Set replaces the value of e with v, and destroys the old one.
func (l *List[T]) Set(e Element, v T) {
	l.nodes.chunks.guard.Write()
	l.destroy.replace(l.nodes.allocator(), &l.node(e).value, v)
}

// Ptr returns the address of e's value, which is valid until e is removed or the list is compacted.
func (l *List[T]) Ptr(e Element) *T {
	l.nodes.chunks.guard.Read()
	return &l.node(e).value
}

// PushFront adds v as the first element.
func (l *List[T]) PushFront(v T) (Element, error) {
	l.nodes.chunks.guard.Write()
	return l.insertAfter(v, sentinel)
}

// PushBack adds v as the last element.
func (l *List[T]) PushBack(v T) (Element, error) {
	l.nodes.chunks.guard.Write()
	return l.insertAfter(v, l.last())
}

// InsertBefore adds v just before mark.
func (l *List[T]) InsertBefore(v T, mark Element) (Element, error) {
	l.nodes.chunks.guard.Write()
	return l.insertAfter(v, l.node(mark).prev)
}

// InsertAfter adds v just after mark.
func (l *List[T]) InsertAfter(v T, mark Element) (Element, error) {
	l.nodes.chunks.guard.Write()
	l.node(mark)
	return l.insertAfter(v, mark.id())
}

func (l *List[T]) insertAfter(v T, prev nodeID) (Element, error) {
	for l.nodes.chunks.guard.Enter(); l.nodes.isFull(); l.nodes.chunks.guard.Begin() {
		l.nodes.chunks.guard.End()
		if err := l.nodes.grow(); err != nil {
			return 0, err
		}
	}
	e, n := l.nodes.take()
	n.value = v
	l.link(e.id(), n, prev)
	l.len++
	l.nodes.chunks.guard.End()
	return e, nil
}

// Remove takes e out of the list and returns its value.
func (l *List[T]) Remove(e Element) T {
	l.nodes.chunks.guard.Write()
	n := l.node(e)
	l.nodes.chunks.guard.Enter()
	l.unlink(n)
	l.len--
	l.nodes.release(e.id(), n)
	l.nodes.chunks.guard.End()
	return n.value
}

// MoveToFront makes e the first element.
func (l *List[T]) MoveToFront(e Element) {
	l.nodes.chunks.guard.Write()
	l.moveAfter(e, sentinel)
}

// MoveToBack makes e the last element.
func (l *List[T]) MoveToBack(e Element) {
	l.nodes.chunks.guard.Write()
	l.moveAfter(e, l.last())
}

// MoveBefore puts e just before mark. It does nothing if they are the same.
func (l *List[T]) MoveBefore(e, mark Element) {
	l.nodes.chunks.guard.Write()
	l.moveAfter(e, l.node(mark).prev)
}

// MoveAfter puts e just after mark. It does nothing if they are the same.
func (l *List[T]) MoveAfter(e, mark Element) {
	l.nodes.chunks.guard.Write()
	l.node(mark)
	l.moveAfter(e, mark.id())
}

func (l *List[T]) moveAfter(e Element, prev nodeID) {
	if n := l.node(e); e.id() != prev && n.prev != prev {
		l.nodes.chunks.guard.Enter()
		l.unlink(n)
		l.link(e.id(), n, prev)
		l.nodes.chunks.guard.End()
	}
}

func (l *List[T]) link(id nodeID, n *node[T], prev nodeID) {
	before := l.nodes.at(prev)
	n.prev, n.next = prev, before.next
	before.next = id
	l.nodes.at(n.next).prev = id
}

func (l *List[T]) unlink(n *node[T]) {
	l.nodes.at(n.prev).next = n.next
	l.nodes.at(n.next).prev = n.prev
}

// All iterates over the elements and their values, front to back.
//
// The loop body may change the list. Each step goes to the element that followed
// the current one before the body ran, so the body can remove the current one or
// move it towards the front. If that follower was removed, the step goes to the
// new one. If both were removed the place is lost, and All panics, unless the
// list is empty or was cleared, which ends the iteration.
func (l *List[T]) All() iter.Seq2[Element, T] {
	return func(yield func(Element, T) bool) { l.walk(l.Front(), l.Next, yield) }
}

// Backward is [List.All] from back to front.
func (l *List[T]) Backward() iter.Seq2[Element, T] {
	return func(yield func(Element, T) bool) { l.walk(l.Back(), l.Prev, yield) }
}

func (l *List[T]) walk(e Element, step func(Element) Element, yield func(Element, T) bool) {
	for resets := l.nodes.resets; e != 0; {
		next := step(e)
		if !yield(e, l.node(e).value) {
			return
		}
		if l.nodes.chunks.guard.Read(); l.len == 0 || l.nodes.resets != resets {
			return
		}
		if next != 0 && l.nodes.lookup(next) == nil {
			if !l.Contains(e) {
				panic(errLostPlace)
			}
			next = step(e)
		}
		e = next
	}
}

// Clone returns a copy of l that allocates from a. Each value goes through
// clone, unless that is nil. Every Element of l also names its counterpart in
// the copy, which so has the gaps that [List.Compact] would leave. On failure
// nothing is left allocated, provided that a destructor frees what clone made.
func (l *List[T]) Clone(a quarry.Allocator, clone CloneFunc[T]) (*List[T], error) {
	l.nodes.chunks.guard.Read()
	c := &List[T]{len: l.len}
	c.nodes.chunks.alloc = orDefault(a)
	if err := c.nodes.copyFrom(&l.nodes); err != nil {
		c.Free()
		return nil, err
	}
	c.destroy = clone.inherit(l.destroy)
	if clone == nil {
		return c, nil
	}
	for e, v := range l.All() {
		var err error
		if *c.Ptr(e), err = clone(c.nodes.allocator(), v); err != nil {
			for done := c.Prev(e); done != 0; done = c.Prev(done) {
				c.destroy.run(c.nodes.allocator(), c.At(done))
			}
			c.nodes.free()
			return nil, err
		}
	}
	return c, nil
}

// Clear destroys every value and keeps the capacity.
func (l *List[T]) Clear() {
	l.nodes.chunks.guard.Write()
	for l.destroy != nil && l.len > 0 {
		l.destroy(l.nodes.allocator(), l.Remove(l.Front()))
	}
	l.len = 0
	l.nodes.reset()
}

// Free destroys every value and gives back all memory, leaving l empty.
func (l *List[T]) Free() {
	if !l.nodes.chunks.guard.Gone() {
		l.Clear()
	}
	l.len = 0
	l.nodes.free()
}
