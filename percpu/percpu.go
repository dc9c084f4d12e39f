// Package percpu keeps a cache of free blocks for each P, one of the Go
// scheduler's GOMAXPROCS processors, and is the only place that pins a goroutine
// to its P.
//
// A pinned goroutine cannot be preempted, so it has its P's cache to itself and
// needs no atomic read-modify-write. While pinned it must not panic, park or make
// a system call; everything that might is done unpinned, on blocks that it has
// first taken out of the cache.
//
// Small blocks are in bins, which are private in that way. Larger ones are in stacks, from
// which other Ps may steal.
//
// [Table.Pop], [Table.PopLarge] and [Table.Push] are the fast path, which on amd64 has a twin in
// assembly. [Table.Get] and [Table.Put] are the slow one, which moves batches from
// and to the slabs.
//
// This is a layer of Quarry's engine. A [Table] can only be set up with internal
// types, so no other program can use it. The package's types and their methods
// may change in any release.
package percpu

import (
	"errors"
	"sync/atomic"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/osmem"
	"github.com/quarry-alloc/quarry/internal/engine/profile"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/slab"
)

// MaxCaches is how many Ps get a cache. Any others go straight to the slabs.
const MaxCaches = 1024

// Table holds one heap's caches. A cache is mapped when its P first needs it and
// stays until Close, whatever happens to GOMAXPROCS.
type Table struct {
	caches      [MaxCaches + 1]atom.Link[Cache] // the last is always nil
	count       atom.Count                      // caches at or beyond this index are nil
	open        atom.Word                       // not 0 from Init to Close
	pages       *span.Root
	store       *slab.Store
	space       *span.Space
	sys         *osmem.System
	Sampler     profile.Sampler
	Limit, made atomic.Int64 // of the caches, if not 0; only advice
	reach       uint64       // nearby, or only its first bit
	trimming    atom.Count   // calls of TrimAll that are under way

	_        [mem.CacheLine]byte
	lookedAt atom.Count // the committed bytes at which Spare last found little
	settled  atom.Word  // a bit for each settled P, modulo 64; only advice
	_        [mem.CacheLine - 8]byte
	trimmed  atom.Count // bytes of tails cut off
	lent     atom.Count // the part of mostShared that caches have borrowed
	_        [mem.CacheLine - 8]byte
	shards   [callShards]shard
}

// Init prepares t.
func (t *Table) Init(store *slab.Store, space *span.Space) {
	t.store, t.space, t.pages, t.sys = store, space, space.Map.Root, &space.OS
	t.reach, space.Hoard = nearby, t
	t.open.Store(1)
}

// KeepExact has a parked run serve only its own class. Call it before the first allocation.
func (t *Table) KeepExact() { t.reach = 1 }

// cache returns the cache of the P that the caller is pinned to, or nil. Until
// it unpins, a caller that got a cache may touch any of the heap's memory.
func (t *Table) cache(p mem.P) *Cache { return t.caches[min(p, MaxCaches)].Load() }

// create maps the cache of P number p, and reports whether it now has one.
func (t *Table) create(p mem.P) bool {
	if limit := t.Limit.Load(); p >= MaxCaches || limit != 0 && t.made.Load() >= limit {
		return false
	}
	t.made.Add(1)
	t.count.RaiseTo(int64(p) + 1)
	_, err := osmem.Ensure(t.sys, &t.caches[p])
	return err == nil
}

// all iterates over the caches.
func (t *Table) all(yield func(mem.P, *Cache) bool) {
	for p := range mem.P(t.count.Load()) {
		if c := t.caches[p].Load(); c != nil && !yield(p, c) {
			return
		}
	}
}

// Close refuses new calls, waits for those under way, and unmaps the caches.
// Afterwards, no goroutine is touching any of the heap's memory.
func (t *Table) Close() (err error) {
	t.open.Store(0)
	for i := range t.shards {
		atom.Await(func() bool { return t.shards[i].running.Load() == 0 })
	}
	var caches []*Cache
	for p := range t.all {
		caches = append(caches, t.caches[p].Take())
	}
	awaitUnpin()
	for _, c := range caches {
		err = errors.Join(err, osmem.Delete(t.sys, c))
	}
	return err
}
