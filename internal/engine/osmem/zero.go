package osmem

import (
	"os"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// probeWindow is the most bytes whose residence is asked for in one call.
const probeWindow = 1 << 20

// MostlyResident reports whether at least three quarters of a range are in
// memory, judging by its first MiB. It is false where the OS cannot say. The
// range is whole OS pages.
func (s *System) MostlyResident(a mem.Addr, size int) bool {
	if !canProbe || s.begin("probe") != nil {
		return false
	}
	var pages [probeWindow / (4 << 10)]byte
	size = min(size, probeWindow)
	n, resident := size/os.Getpagesize(), 0
	if sysProbe(a, size, &pages[0]) != nil {
		return false
	}
	for _, page := range pages[:n] {
		resident += int(page & 1)
	}
	return 4*resident >= 3*n
}

// Zero clears usable memory in bounded steps. In a long range it does not write
// to what is mostly not resident, but purges it, which leaves it so.
func (s *System) Zero(a mem.Addr, size int) {
	if !s.ZeroIsSparing(size) {
		mem.Clear(a.Block(size, size))
		return
	}
	from, to := WholePages(a, size)
	a.Zero(int(from - a))
	to.Zero(int(a.Add(size) - to))
	// A window that straddled two huge pages would make the second resident too.
	for n := 0; from < to; from = from.Add(n) {
		// A page that is not resident may be in swap, so it cannot be skipped.
		if n = int(min(to-from, probeWindow-from%probeWindow)); s.MostlyResident(from, n) || s.Purge(from, n) != nil {
			mem.Clear(from.Block(n, n))
		}
	}
}

// Copy copies size bytes from one block to the start of another, in bounded steps.
// In a long one, what was never written stays out of memory.
func (s *System) Copy(to, from mem.Addr, size int) {
	const piece = 4 << 10
	for done := 0; done < size; done += probeWindow {
		to, from, n := to.Add(done), from.Add(done), min(size-done, probeWindow)
		if !s.ZeroIsSparing(n) || s.MostlyResident(from&^mem.Addr(PageSize()-1), n) {
			to.CopyFrom(from, n)
			continue
		}
		s.Zero(to, n)
		for at := 0; at < n; at += piece {
			if b := from.Add(at).Block(piece, piece); !mem.IsZero(b) {
				copy(to.Add(at).Block(piece, piece), b)
			}
		}
	}
}

// ZeroIsSparing reports whether Zero of size bytes leaves absent pages absent.
func (*System) ZeroIsSparing(size int) bool { return size >= probeWindow && canProbe && PurgeZeroes() }
