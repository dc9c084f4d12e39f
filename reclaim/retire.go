package reclaim

import (
	"math"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/clock"
)

// Retire looks for blocks to free after each batch. A look reads every reader's cache
// line, and ending an epoch takes a line from each of them.
const (
	batchBlocks = 64
	batchBytes  = 256 << 10
)

// A bag holds retirements, oldest first. A goroutine claims one as a reader claims its
// record, so that none waits for another.
type bag struct {
	blocks queue[retiredBlock]
	funcs  queue[deferredFunc]

	batchBlocks, batchBytes int // since the last look
	recent                  int // blocks since the collector's last visit

	blockCount, bytes atom.Count
}

const bagInUse = 1

type retiredBlock struct {
	block []byte
	size  int
}

type deferredFunc func()

// Retire frees b once every read that began earlier has left. No read that begins later
// may be able to reach b. Retire(nil) does nothing.
//
// It never waits for a reader or for another call. While over 8 MiB are pending it yields the
// processor, for 20 ms at most, and ever more seldom if that proves vain. It may free blocks that were retired
// before. When thousands are retired each second, they go in batches of 64 or so,
// and a read that begins during a batch also holds back the earlier part of it.
//
// On a [quarry.Heap], it panics at once if Free would refuse b. Otherwise that panic
// comes later, perhaps on another goroutine. Retiring a block twice is a double free that shows
// only then, and that no allocator can catch if the memory has been handed out again.
func (d *Domain) Retire(b []byte) {
	if b == nil {
		return
	}
	size := cap(b)
	if d.heap != nil {
		if size = d.heap.UsableSize(b); size == 0 {
			d.heap.Free(b) // it names the fault, unless the heap is closed
			return
		}
	}
	if backlog := d.backlog.Load(); backlog != 0 {
		d.yieldToReaders(backlog)
	}
	now := d.now()
	defer d.remind()
	record := d.blockBags.Claim(bagInUse)
	defer record.Vacate()
	own := &record.Own
	own.blocks.push(retiredBlock{b, size}, now)
	own.blockCount.AddOwned(1)
	own.bytes.AddOwned(int64(size))

	own.recent++
	own.batchBlocks++
	own.batchBytes += size
	switch {
	case d.closed.Load() != 0:
		d.look(own, math.MaxInt)
	case own.batchBlocks >= batchBlocks && own.batchBlocks >= d.readers.Len()/4 || own.batchBytes >= batchBytes:
		// More than came, so that a backlog shrinks, but not all, so that no call is long.
		most := 4*own.batchBlocks + batchBlocks
		own.batchBlocks, own.batchBytes = 0, 0
		d.look(own, most)
	case own.recent <= batchBlocks:
		d.endEpoch()
	}
}

// look frees up to most blocks from a bag that the caller has claimed. For a pool it does the
// same in each vacant bag: the timer may not touch a pool, so nothing else would free what a
// goroutine left behind when it changed P.
func (d *Domain) look(own *bag, most int) {
	d.endEpoch()
	d.free(own, d.oldestRead(), most)
	defer d.noteBacklog()
	if !d.isPool {
		return
	}
	for record := range d.blockBags.All {
		if record.Own.blockCount.Load() != 0 && record.TryClaim(bagInUse) {
			func() {
				defer record.Vacate()
				d.free(&record.Own, d.oldestRead(), most)
			}()
		}
	}
}

// free frees up to most of the blocks that were retired before an epoch, from a bag
// that the caller has claimed.
func (d *Domain) free(own *bag, before epoch, most int) {
	n := 0
	for ; n < most && own.blocks.startsBefore(before); n++ {
		r := own.blocks.pop()
		own.blockCount.AddOwned(-1)
		own.bytes.AddOwned(-int64(r.size))
		d.allocator.Free(r.block)
	}
	if n != 0 && d.backlog.Load() != 0 {
		d.blockPacer.cleared.Add(int64(n))
	}
}

// Defer calls f once every read that began earlier has left. It suits data that is
// more than one block, such as a container. It never waits, and panics if f is nil. While over 1,024
// functions are pending it yields the processor, as Retire does. That bounds them only if the
// caller holds no lock that they take.
//
// Functions run one at a time, in no promised order, on a goroutine of the domain's or
// inside Close. One may call any method of the domain but Close. A slow one delays
// whatever else is pending, and one that panics outside Close ends the program.
func (d *Domain) Defer(f func()) {
	if f == nil {
		panic("reclaim: Defer of a nil function")
	}
	record := d.funcBags.Claim(bagInUse)
	now := d.now() // only now, so that no function lies behind one that came after Close began
	if d.collector.closing.Load() != 0 && inFunction() {
		record.Vacate()
		record = d.innerBags.Claim(bagInUse)
	}
	d.collector.funcs.Add(1)
	record.Own.funcs.push(f, now)
	record.Vacate()
	d.endEpoch()
	d.remind()
	if backlog := d.collector.funcs.Load(); backlog > manyFuncs {
		d.yieldToCollector(backlog)
	}
}

// remind has the collector look at a bag that the caller has vacated.
func (d *Domain) remind() { d.alarm.RingBy(clock.Soon) }
