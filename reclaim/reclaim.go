// Package reclaim frees memory that other goroutines may still be reading.
//
// Readers take no lock. Each brackets its read with [Domain.Enter] and [Guard.Leave].
// A writer first makes a block unreachable, for instance by swapping an atomic
// pointer, and then hands it to [Domain.Retire] in place of Free. The domain frees it
// once every read that could have seen it has ended.
//
// Nothing that is retired after a read begins is freed until that read ends. So keep
// reads short, and do not hold a guard while waiting on a network. Package cache has
// reads that may block.
//
// # How it works
//
// The domain counts epochs. A reader notes the current one in a record that its P
// keeps, and each retired block is tagged with the epoch of its retirement. A block
// is freed when all readers have noted later ones. Retire does that for earlier
// blocks as it goes, and a timer, which runs only while something is pending, does
// the rest.
package reclaim

import (
	"math"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/clock"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/reclaim/hazard"
)

// epoch orders reads and retirements. The first is 1. A read with an epoch above
// a retirement's began after it.
type epoch uint64

const never epoch = math.MaxUint64

// Domain tracks the reads of some shared data, and what is waiting for them to end. It
// is safe for concurrent use. Make one with [New], and do not copy it.
type Domain struct {
	_       [mem.CacheLine]byte
	epoch   atom.Word
	_       [mem.CacheLine]byte
	readers hazard.List[reader] // a mark is the epoch at which the read began
	// Functions have bags of their own, which no long Retire keeps from the collector.
	blockBags, funcBags hazard.List[bag]
	innerBags           hazard.List[bag] // for what functions defer during Close

	allocator quarry.Allocator
	heap      *quarry.Heap // the allocator, if it is one
	isPool    bool
	closed    atom.Word
	alarm     clock.Alarm
	backlog   atom.Count // the bytes that the last look found pending, or 0 if they were not many

	_                     [mem.CacheLine]byte
	collector             collector
	blockPacer, funcPacer pacer
}

type reader struct {
	left uint64 // how many reads have ended in this record
}

// New returns a domain for blocks from a, or if a is nil, from the allocator that is
// the default now.
//
// The domain calls a's Free from goroutines of its own, so a must be safe for
// concurrent use. A [quarry.Pool] is the exception: its blocks are freed only
// inside Retire and Close, which must then not overlap any other use of it. Close the
// domain before each Reset of the pool.
func New(a quarry.Allocator) *Domain {
	if a == nil {
		a = quarry.Default()
	}
	d := &Domain{allocator: a}
	d.heap, _ = a.(*quarry.Heap)
	_, d.isPool = a.(*quarry.Pool)
	d.epoch.Store(1)
	d.alarm.Init(shortestDelay, d.tick)
	d.collector.answer = func() {
		defer d.collector.summoned.Store(0)
		d.tick()
	}
	return d
}

func (d *Domain) now() epoch {
	now := d.epoch.Load()
	if now == 0 {
		panic("reclaim: a Domain must come from reclaim.New")
	}
	return epoch(now)
}

// Guard is a read under way. It may be copied, and passed to another goroutine, but is
// left just once.
type Guard struct {
	record *hazard.Record[reader]
	left   uint64
}

// Enter begins a read. Whatever the caller finds in the shared data from now on stays
// allocated until it leaves the guard. Reads may nest, overlap and block.
//
// Enter takes no lock. It allocates only when more reads that began on one P overlap than
// ever have.
func (d *Domain) Enter() Guard {
	// An epoch that is out of date by the time of the claim only holds more back.
	record := d.readers.Claim(uint64(d.now()))
	return Guard{record, record.Own.left}
}

// Leave ends the read. It panics if the guard, or a copy, has already been left, or did
// not come from Enter. Two calls at the same instant are a data race, and may go unnoticed.
func (g Guard) Leave() {
	if g.record == nil || g.record.Own.left != g.left {
		panic("reclaim: Leave on a guard that was already left, or never entered")
	}
	g.record.Own.left++
	g.record.Vacate()
}

// oldestRead returns the lowest epoch of the reads under way. Whatever was retired
// before this call, with a lower one, is out of every reader's reach.
func (d *Domain) oldestRead() epoch {
	oldest := never
	for record := range d.readers.Claimed {
		if began := epoch(record.Mark.Load()); began != 0 {
			oldest = min(oldest, began)
		}
	}
	return oldest
}

// endEpoch lets reads that begin from now on hold back nothing retired so far.
func (d *Domain) endEpoch() { d.epoch.Add(1) }

// Pending counts what a domain has been given, and has yet to free or run. It may gain
// fields.
type Pending struct {
	Blocks int64
	Bytes  int64 // the blocks' usable sizes on a Heap, and their caps otherwise
	Funcs  int64
}

// Pending returns the domain's figures. It delays no other call, and is exact while
// none is running. If they keep rising, some read has not left.
func (d *Domain) Pending() Pending {
	p := d.pendingBlocks()
	p.Funcs = d.collector.funcs.Load()
	return p
}

func (d *Domain) pendingBlocks() (p Pending) {
	for record := range d.blockBags.All {
		p.Blocks += record.Own.blockCount.Load()
		p.Bytes += record.Own.bytes.Load()
	}
	return p
}
