// Package bytecache is the machinery of package cache, which states the contract.
//
// An entry is one block, holding a key and its value, and never changes. The index is a
// hash table for each shard, and a shard stands for about 128 KiB of the budget, so
// nothing that is done to one takes long. A writer locks the shard. A reader locks nothing:
// it names the table and then the entry in its record, and checks after each that it is
// still in use. A block that is taken out of use is freed once no record names it.
//
// Two accounts bound the memory. Blocks are charged to the budget, and a writer evicts
// when that is spent. The slabs that they lie in may pass the budget by a 64th, and
// beyond that a writer empties a sparse slab into others. The heap's own limit, a little
// higher, is the last resort.
//
// Locks are taken in this order: saving; chores, resizing or large; a writer, the packer, a shard,
// held. A second writer is only ever tried.
package bytecache

import (
	"errors"
	"math"
	"runtime"
	"sync/atomic"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/clock"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/cache/eviction"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/internal/misuse/norace"
	"github.com/quarry-alloc/quarry/internal/reclaim/hazard"
)

const (
	shardBytes  = 128 << 10
	leastShards = 32
	fewShards   = 1 << 11
	mostShards  = 1 << 20
	mostWriters = 64
)

// Config sets up a [Store].
type Config struct {
	Budget     int64 // the first
	NoEviction bool
	Allocator  api.Allocator
	// Heap is the machinery of Allocator, or nil if it is no heap. The store has it to
	// itself from the start, gives its idle memory back, and closes it.
	Heap *heap.Heap
	// Overhead is what each block costs the allocator beyond its usable size.
	Overhead int

	// Tests set these. 0 leaves each to the store.
	Shards, Writers int
	Seed            uint64
}

// Store is a cache. It must not be copied after [Store.Init].
type Store struct {
	// What a read needs.
	hasher  hasher
	tables  []atom.Word // a table for each shard, changed under its lock
	closed  atom.Word
	readers hazard.List[reader]

	config       Config
	shards       []shard
	writers      []writer
	hasDeadlines atomic.Bool // or has had
	listener     atomic.Pointer[Listener]
	alarm        clock.Alarm
	now          atom.Word  // an eviction.Tick
	ownPages     atom.Count // bytes of the blocks that are in no slab, or are about to be

	// These change only under resizing, and a call may go by either value. So a scheduled test need not see them.
	budget    atomic.Int64
	heapLimit atomic.Int64
	largest   atomic.Int64
	loan      atomic.Int64 // the credit that a writer takes at a time
	largeSize atomic.Int64 // writes of larger entries go one at a time

	_        [mem.CacheLine]byte
	unused   atom.Count   // the budget that is neither charged nor lent
	filled   atom.Count   // the most parts of the budget that have been spent lately
	expiring atomic.Int64 // the shard in which a writer last looked for expired entries; only advice
	hand     atom.Word    // shards ever swept
	timely   atom.Word    // the hand from which the hits that it finds are under a lap old
	_        [mem.CacheLine]byte

	model    eviction.Model
	held     heldBlocks
	packer   packer
	large    atom.Mutex
	chores   atom.Mutex // one tidying at a time
	ending   atom.Mutex
	saving   atom.Mutex
	resizing atom.Mutex
	stretch  int64   // under resizing: see stretchHeap
	order    [1]byte // where the race detector learns that reads follow writes
}

// shard is the writers' side of one table.
type shard struct {
	atom.Mutex
	count  uint32
	mortal uint32    // entries that have a deadline
	due    atom.Word // a moment by which to look for expired ones
	loads  *Load     // those under way
}

// Init sets up an empty store.
func (s *Store) Init(c Config) {
	if c.Shards == 0 {
		c.Shards = int(min(max(c.Budget/shardBytes, leastShards), mostShards))
		if c.NoEviction && c.Shards > fewShards { // its budget is a bound that it may never come near
			c.Shards = int(fewShards * math.Pow(float64(c.Budget/shardBytes)/fewShards, 0.25))
		}
	}
	if c.Writers == 0 { // one to spare, for a long write or the tidying
		c.Writers = int(min(int64(runtime.GOMAXPROCS(0))+1, 4+c.Budget>>20, mostWriters))
	}
	s.config, s.hasher = c, newHasher(c.Seed)
	s.tables, s.shards, s.writers = make([]atom.Word, c.Shards), make([]shard, c.Shards), make([]writer, c.Writers)
	for i := range s.writers {
		s.writers[i].init(s)
	}
	s.storeBudget(c.Budget)
	s.unused.Store(c.Budget)
	s.heapLimit.Store(HeapLimit(c.Budget))
	s.model.Init()
	s.alarm.Init(tidyDelay, s.tidy)
	if c.Heap != nil {
		c.Heap.LeaveToOwner()
		c.Heap.LimitCaches(mostCaches(c.Budget))
	}
}

func (s *Store) tick() eviction.Tick { return eviction.Tick(s.now.Load()) }

// beforeChange and afterRead tell the race detector, which cannot see mapped memory, that
// a read happens after the writes whose results it has seen.
func (s *Store) beforeChange() { norace.HandOver(s.order[:]) }
func (s *Store) afterRead()    { norace.TakeOver(s.order[:]) }

// Stats describes a store. cache.Stats explains each field.
type Stats struct {
	Entries, Bytes, Held                 int64
	Hits, Misses, Evictions, Expirations int64
}

// Len returns the number of entries.
func (s *Store) Len() (n int64) {
	for i := range s.writers {
		n += s.writers[i].entries.Load()
	}
	if s.closed.Load() != 0 {
		return 0
	}
	return max(n, 0)
}

type reads struct{ hits, misses, firstHits int64 }

func (r *reads) add(record *record) bool {
	r.hits, r.misses, r.firstHits = r.hits+record.Own.hits.Load(), r.misses+record.Own.misses.Load(), r.firstHits+record.Own.firstHits.Load()
	return true
}

// usualReads leaves out those of a burst of overlapping readers, whose records may be very many.
func (s *Store) usualReads() (r reads) {
	s.readers.Usual(r.add)
	return r
}

// Stats adds up the counts.
func (s *Store) Stats() (t Stats) {
	var r reads
	s.readers.All(r.add)
	t.Hits, t.Misses = r.hits, r.misses
	for i := range s.writers {
		w := &s.writers[i]
		t.Bytes += w.bytes.Load()
		t.Evictions += w.evictions.Load()
		t.Expirations += w.expirations.Load()
	}
	t.Entries, t.Held = s.Len(), s.held.bytes.Load()
	t.Bytes = min(max(t.Bytes, 0)+t.Held, max(s.Budget(), s.spent()))
	if s.closed.Load() != 0 {
		t.Bytes, t.Held = 0, 0
	}
	return t
}

// Close waits for the calls under way, and frees everything.
func (s *Store) Close() error {
	s.ending.Lock()
	defer s.ending.Unlock()
	s.beforeChange()
	if s.closed.Swap(1) != 0 {
		return nil
	}
	for i := range s.writers {
		s.writers[i].Lock()
		s.writers[i].Unlock() //nolint:staticcheck // whoever locks it next sees that s is closed
	}
	w := &s.writers[0]
	for i := range s.shards {
		if s.tables[i].Load() == 0 {
			continue
		}
		if s.config.Heap == nil {
			w.clear(i)
		} else {
			s.tables[i].Store(0) // closing the heap frees its blocks
		}
	}
	for record := range s.readers.All {
		atom.Await(func() bool { return namesNothing(record) })
	}
	s.chores.Lock() // so that no tidying asks for another afterwards
	defer s.chores.Unlock()
	defer s.alarm.Cancel()
	if s.config.Heap != nil {
		return s.config.Heap.Close()
	}
	for i := range s.writers {
		s.writers[i].flush()
	}
	// A reader that is about to find a block gone may still name it for a moment.
	atom.Await(func() bool { w.flush(); return s.held.bytes.Load() == 0 })
	return nil
}

// ErrTooLarge is cache.ErrTooLarge.
var ErrTooLarge = errors.New("cache: entry is too large")
