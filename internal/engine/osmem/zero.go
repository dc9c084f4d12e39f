package osmem

import (
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// window is the stretch of a long block that is cleared or purged as one.
const window = 1 << 20

// MostlyWritten reports whether three of four pages, spread over a range of whole OS pages, hold
// anything but zeros. Asking the OS what is resident would be exact, but sandboxes kill for that.
// No stride but one page meets three of them, so regular, sparse writes do not pass.
func MostlyWritten(a mem.Addr, size int) bool {
	page, blank := PageSize(), 0
	for _, at := range [...]int{37, 102, 169, 228} {
		if mem.IsZero(a.Add(size/256*at&^(page-1)).Block(page, page)) {
			if blank++; blank > 1 {
				return false
			}
		}
	}
	return true
}

// Zero clears usable memory in bounded steps. In a long range it does not write to the stretches
// that are mostly blank, which may not be resident, but purges them.
func (s *System) Zero(a mem.Addr, size int) {
	const longestPurge = 32 * window
	if !s.ZeroIsSparing(size) {
		mem.Clear(a.Block(size, size))
		return
	}
	from, to := WholePages(a, size)
	a.Zero(int(from - a))
	to.Zero(int(a.Add(size) - to))
	for at, n := from, 0; at < to; at = at.Add(n) {
		// A window that straddled two huge pages would make the second resident too.
		n = int(min(to-at, window-at%window))
		end := at.Add(n)
		if MostlyWritten(at, n) {
			mem.Clear(at.Block(n, n))
			end = at
		} else if end < to && end-from < longestPurge {
			continue
		}
		if blank := int(end - from); blank > 0 && s.Purge(from, blank) != nil {
			mem.Clear(from.Block(blank, blank))
		}
		from = at.Add(n)
	}
}

// Copy copies size bytes from one block to the start of another, in bounded steps.
// In a long one, what was never written stays out of memory.
func (s *System) Copy(to, from mem.Addr, size int) {
	const piece = 4 << 10
	for done := 0; done < size; done += window {
		to, from, n := to.Add(done), from.Add(done), min(size-done, window)
		if !s.ZeroIsSparing(n) || MostlyWritten(from&^mem.Addr(PageSize()-1), n) {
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

// Carry is Copy that purges the whole OS pages of the source as it goes. On failure the source is
// usable, and holds what it did.
func (s *System) Carry(to, from mem.Addr, size int) error {
	purged, _ := WholePages(from, size)
	for done := 0; done < size; done += window {
		n := min(size-done, window)
		s.Copy(to.Add(done), from.Add(done), n)
		if _, end := WholePages(from, done+n); end > purged {
			if err := s.Purge(purged, int(end-purged)); err != nil {
				_ = sysCommit(from, done+n) // only Windows can refuse that, and it refuses no purge
				for back := 0; back <= done; back += window {
					s.Copy(from.Add(back), to.Add(back), min(size-back, window))
					s.Discard(to.Add(back), min(size-back, window))
				}
				return err
			}
			purged = end
		}
	}
	return nil
}

// ZeroIsSparing reports whether Zero of size bytes leaves absent pages absent.
func (*System) ZeroIsSparing(size int) bool { return size >= window && isLinux && PurgeZeroes() }
