package osmem

import (
	"sync/atomic"
	"time"

	"github.com/quarry-alloc/quarry/internal/base/clock"
	"github.com/quarry-alloc/quarry/internal/base/hook"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

var hugePageSize = sysHugePageSize()

// HugePageSize returns the size of a transparent huge page, or 0 if the system
// has none or has them turned off.
func HugePageSize() int {
	if hook.Enabled && hook.HugePageSize != 0 {
		return hook.HugePageSize
	}
	return hugePageSize
}

// advise tells the OS what it may do with a range. Nothing depends on that.
func (s *System) advise(a mem.Addr, size, advice int) {
	if s.begin("advise") == nil {
		sysAdvise(a, size, advice)
	}
}

// HugePages asks for, or rules out, transparent huge pages in a range.
func (s *System) HugePages(a mem.Addr, size int, on bool) {
	if on {
		s.advise(a, size, hugePages)
	} else {
		s.advise(a, size, smallPages)
	}
}

// HugePageIsQuick faults in the last whole huge page of a usable range that has asked for
// them, and leaves its contents. It reports whether that was quicker than small pages are.
// It may be far slower: the kernel may have to compact memory first, and the host of a
// virtual machine may have taken the free ones back.
func (s *System) HugePageIsQuick(a mem.Addr, size int) (quick bool) {
	const perByte = time.Nanosecond // 4 µs for each 4 KiB
	huge := HugePageSize()
	last := a.Add(size)&^mem.Addr(huge-1) - mem.Addr(huge)
	if last < a {
		return true
	}
	watch := clock.Start()
	start := watch.Now()
	atomic.AddUint32(mem.At[uint32](last), 0)
	return time.Duration(watch.Now()-start) < time.Duration(huge)*perByte
}

// FaultHugePage makes the huge page at a resident, in a mapping that rules them
// out, and reports what HugePageIsQuick does.
//
// The advice lasts only for the fault. So the mapping ends up in one piece again,
// and the kernel never fills a hole that is later purged in it.
func (s *System) FaultHugePage(a mem.Addr) (quick bool) {
	s.HugePages(a, HugePageSize(), true)
	quick = s.HugePageIsQuick(a, HugePageSize())
	s.HugePages(a, HugePageSize(), false)
	return quick
}

// SplitHugePages breaks up any huge page that a range covers only in part. Call
// it before purging that range: the kernel would unmap the part, and lower RSS,
// but keep the whole huge page until memory ran short.
func (s *System) SplitHugePages(a mem.Addr, size int) {
	huge, page := mem.Addr(HugePageSize()), PageSize()
	if huge == 0 {
		return
	}
	end := a.Add(size)
	if a%huge != 0 {
		s.advise(a, page, split)
	}
	if end%huge != 0 && end-end%huge >= a {
		s.advise(end.Add(-page), page, split)
	}
}
