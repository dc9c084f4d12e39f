package bytecache

import (
	"slices"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/clock"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// retireBatch is how many blocks share the cost of reading every record.
const retireBatch = 64

// heldBlocks are retired blocks that a reader has been found to name. They are charged
// to the budget, and any writer may free them.
type heldBlocks struct {
	atom.Mutex
	blocks []block
	bytes  atom.Count
}

// retire frees a block that has been taken out of use, once no reader names it. Its
// bytes are credited at once, since a writer's batch is small beside the budget.
func (w *writer) retire(b block) {
	s := w.store
	w.retired = append(w.retired, b)
	w.retiredBytes += int64(b.cost)
	w.charge(-b.cost)
	if b.watched || len(w.retired) >= retireBatch && len(w.retired) >= s.readers.Len()/4 || w.retiredBytes > 2*s.loan.Load() {
		w.flush()
	}
	s.alarm.RingBy(clock.Soon)
}

// flush frees the writer's retired blocks, and the held ones, that no reader names.
func (w *writer) flush() {
	s, held := w.store, &w.store.held
	// Held blocks must be taken in hand before the look at the records.
	locked := held.bytes.Load() != 0
	if locked {
		held.Lock()
	} else if len(w.retired) == 0 {
		return
	}
	w.readHazards()
	if locked {
		held.blocks = slices.DeleteFunc(held.blocks, func(b block) bool {
			if w.isNamed(b.addr) {
				return false
			}
			s.free(b)
			s.unused.Add(int64(b.cost))
			held.bytes.Add(-int64(b.cost))
			return true
		})
	}
	for _, b := range w.retired {
		if !w.isNamed(b.addr) {
			s.free(b)
			continue
		}
		if !locked {
			held.Lock()
			locked = true
		}
		held.blocks = append(held.blocks, b)
		held.bytes.Add(int64(b.cost))
		w.credit -= int64(b.cost)
	}
	if locked {
		held.Unlock()
	}
	w.retired, w.retiredBytes = w.retired[:0], 0
}

// flushIdleWriters flushes each writer that nobody holds, and reports whether that was all of
// them. It waits for none, so the caller may hold one.
func (s *Store) flushIdleWriters() (all bool) {
	all = true
	for i := range s.writers {
		if !s.writers[i].TryLock() {
			all = false
		} else if w := s.ifOpen(&s.writers[i]); w != nil {
			w.flush()
			w.done()
		}
	}
	return all
}

// readHazards notes the blocks that readers name. It speaks only for blocks that were out of
// use before it began.
func (w *writer) readHazards() {
	w.named = w.named[:0]
	for record := range w.store.readers.Claimed {
		if t := record.Mark.Load(); t > noTable {
			w.named = append(w.named, table(t).addr())
		}
		if e := record.Own.entry.Load(); e != 0 {
			w.named = append(w.named, mem.Addr(e))
		}
	}
	slices.Sort(w.named)
	w.named = slices.Compact(w.named)
}

func (w *writer) isNamed(a mem.Addr) bool {
	_, found := slices.BinarySearch(w.named, a)
	return found
}
