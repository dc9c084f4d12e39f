package container

import (
	"iter"
	"slices"

	"github.com/quarry-alloc/quarry/internal/container/storage"
)

// Compact gives back the memory of removed elements, wherever a few KiB of them lie together. It
// has a [quarry.Heap] move the rest closer, and then calls [quarry.Heap.Release]. It works when the
// allocator is at its limit, and cannot fail. Every [Element] stays valid, but no result of
// [List.Ptr] does.
func (l *List[T]) Compact() {
	if l.nodes.chunks.guard.Write(); l.len == 0 {
		l.nodes.free()
	} else {
		l.nodes.compact()
		_ = l.nodes.chunks.Shrink() // on failure it is only larger than it need be
	}
	storage.Release(l.nodes.allocator())
}

func (ns *nodes[T]) compact() {
	ns.chunks.guard.Seize()
	defer ns.chunks.settle()
	for i, chunk := range ns.chunks.items {
		if chunk != 0 && !ns.isNeeded(i) {
			ns.chunks.items[i] = 0
			storage.Free(ns.allocator(), chunk)
		}
	}
	storage.Release(ns.allocator()) // a slab whose blocks lie in a P's cache passes for a full one
	for i, chunk := range ns.chunks.items {
		if chunk != 0 {
			ns.chunks.items[i] = storage.Relocate(ns.allocator(), chunk)
		}
	}
	ns.takeStock()
}

// inChunk iterates over the nodes of a chunk that are in use or spare, the last first.
func (ns *nodes[T]) inChunk(i int) iter.Seq[nodeID] {
	return func(yield func(nodeID) bool) {
		first := uint64(i) << ns.shift
		for id := min(first+1<<ns.shift, uint64(ns.used)); id > max(first, uint64(sentinel)+1) && yield(nodeID(id-1)); {
			id--
		}
	}
}

// isNeeded reports whether a chunk has the sentinel or an element.
func (ns *nodes[T]) isNeeded(i int) bool {
	if ns.chunks.items[i] == 0 {
		return false
	}
	for id := range ns.inChunk(i) {
		if ns.at(id).serial != 0 {
			return true
		}
	}
	return i == 0
}

// takeStock counts the missing chunks, drops those at the end, and finds the spare nodes in the rest.
func (ns *nodes[T]) takeStock() {
	chunks := ns.chunks.items
	for chunks[len(chunks)-1] == 0 {
		chunks = chunks[:len(chunks)-1]
	}
	ns.chunks.items, ns.used = chunks, nodeID(min(uint64(ns.used), uint64(len(chunks))<<ns.shift))
	ns.spare, ns.gap, ns.gaps = sentinel, 0, 0
	for i, chunk := range slices.Backward(chunks) {
		if chunk == 0 {
			ns.gaps++
			continue
		}
		for id := range ns.inChunk(i) {
			if n := ns.at(id); n.serial == 0 {
				ns.release(id, n)
			}
		}
	}
}

// copyFrom makes ns, which is new, a copy of the chunks of from that are needed.
func (ns *nodes[T]) copyFrom(from *nodes[T]) error {
	skipped := 0
	for i := 0; uint64(i)<<from.shift < uint64(from.used); i++ {
		if !from.isNeeded(i) {
			skipped++
			continue
		}
		if err := ns.chunks.Resize(i); err != nil {
			return err
		}
		if err := ns.addChunk(); err != nil {
			return err
		}
		size := ns.chunkSize()
		copy(storage.At(ns.chunks.At(i), size), storage.At(from.chunks.At(i), size))
	}
	if ns.used, ns.spare = from.used, from.spare; skipped > 0 {
		ns.takeStock()
	}
	return nil
}
