package alloc

import (
	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/watch"
)

// Quarry returns the Opener of a Quarry heap that all workers share.
func Quarry(config quarry.Config) Opener {
	return func() (Heap, error) {
		h, err := quarry.NewHeap(config)
		if err != nil {
			return Heap{}, err
		}
		heap := Shared(h)
		heap.Close = h.Close
		return heap, nil
	}
}

// Watched is Quarry, with package watch at its defaults.
func Watched() (Heap, error) {
	h, err := quarry.NewHeap(quarry.Config{})
	if err == nil {
		_, err = watch.Start(h, watch.Config{})
	}
	heap := Shared(h)
	heap.Close = h.Close
	return heap, err
}

// Syscalls returns how many system calls a has made, if it counts them.
func Syscalls(a Allocator) (n int64, counted bool) {
	if h, ok := a.(*quarry.Heap); ok {
		return h.Stats().Syscalls, true
	}
	return 0, false
}
