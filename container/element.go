package container

import (
	"iter"

	"github.com/quarry-alloc/quarry"
)

// A Destructor releases what v owns. A container calls it, with its own
// allocator, for each element that it discards: one that is overwritten,
// deleted, cut off, cleared or freed. It is not called for an element that is
// handed back, as by Pop or Remove, nor for one that failed to go in.
//
// Storing an element passes it to the container. So do not store back a changed
// copy of an element that is still there, which would destroy what the two
// share; change it through Ptr.
//
// A Destructor must not use the container that calls it.
type Destructor[T any] func(a quarry.Allocator, v T)

func (d Destructor[T]) run(a quarry.Allocator, v T) {
	if d != nil {
		d(a, v)
	}
}

// replace stores v at p and destroys what was there.
func (d Destructor[T]) replace(a quarry.Allocator, p *T, v T) {
	old := *p
	*p = v
	d.run(a, old)
}

// A CloneFunc returns a copy of v that keeps what it owns in a, the allocator
// of the new container. It must not change the container being cloned.
//
// A container cloned with a CloneFunc inherits the [Destructor]; if cloning
// fails, that destroys the copies made so far. With a nil CloneFunc, elements
// are copied as by assignment, and the new container has no Destructor, since
// the original still owns whatever they refer to.
type CloneFunc[T any] func(a quarry.Allocator, v T) (T, error)

func (f CloneFunc[T]) run(a quarry.Allocator, v T) (T, error) {
	if f == nil {
		return v, nil
	}
	return f(a, v)
}

// inherit returns the destructor for a container that f filled from one with d.
func (f CloneFunc[T]) inherit(d Destructor[T]) Destructor[T] {
	if f == nil {
		return nil
	}
	return d
}

// putClones puts a clone of each value, and destroys one that it cannot put.
func putClones[K, V any](from iter.Seq2[K, V], a quarry.Allocator, clone CloneFunc[V], destroy Destructor[V], put func(K, V) error) error {
	for key, value := range from {
		value, err := clone.run(a, value)
		if err != nil {
			return err
		}
		if err := put(key, value); err != nil {
			destroy.run(a, value)
			return err
		}
	}
	return nil
}
