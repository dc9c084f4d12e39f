package osmem

import (
	"github.com/quarry-alloc/quarry/internal/hook"
	"github.com/quarry-alloc/quarry/internal/mem"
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

// HugePages asks for, or rules out, transparent huge pages in a range. It is
// advice: nothing depends on the OS taking it.
func (s *System) HugePages(a mem.Addr, size int, on bool) {
	if s.begin("advise") == nil {
		_ = sysHugePages(a, size, on)
	}
}

// FaultHugePage makes the huge page at a resident, in a mapping that rules them
// out. The memory must be usable and hold nothing.
//
// The advice lasts only for the fault. So the mapping ends up in one piece again,
// and the kernel never fills a hole that is later purged in it.
func (s *System) FaultHugePage(a mem.Addr) {
	s.HugePages(a, HugePageSize(), true)
	*mem.At[byte](a) = 0
	s.HugePages(a, HugePageSize(), false)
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
	if a%huge != 0 && s.begin("advise") == nil {
		_ = sysSplit(a, page)
	}
	if end%huge != 0 && end-end%huge >= a && s.begin("advise") == nil {
		_ = sysSplit(end.Add(-page), page)
	}
}
