package span

import (
	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// First fit has every search read the same lines of the bitmap, which every other then
// writes. So on a machine with many Ps, the later ones look around their own last run. They
// take the best fit there, and fall back on first fit before the heap grows. That takes more
// instructions, which a few Ps would not win back. It packs runs as well as first fit only
// up to the size of a cached one.

const (
	firstFitPs   = 16
	windowChunks = 128 // 32 MiB
	mostWindows  = 4   // its own, and then below and above by turns
)

// cursor has the region of a P's last run, and in its low bits the chunk. It is only advice.
type cursor struct {
	at atom.Word
	_  [mem.CacheLine - 8]byte
}

const _ = uint(mem.PageSize - MaxRegionPages/chunkPages)

// AllocOn is Alloc for a caller on P number p.
func (s *Space) AllocOn(p mem.P, n, align mem.Pages, zero bool) (run Run, err error) {
	if p < firstFitPs || align != 1 || n.Bytes() > mem.MaxCachedSize {
		run, _, err = s.Alloc(n, align, zero)
		return run, err
	}
	cursor, ok := &s.cursors[p%mem.P(len(s.cursors))].at, false
	if at := mem.Addr(cursor.Load()); at != 0 {
		run, ok = mem.At[Region](at-at%mem.PageSize).claimNear(int(at%mem.PageSize), n)
	}
	if ok {
		_, err = s.commitOrFree(run, zero) // it fails only if a purge came and went
	} else {
		run, _, err = s.Alloc(n, align, zero)
	}
	if err != nil {
		return Run{}, err
	}
	cursor.Store(uint64(mem.AddrOf(run.Region)) | uint64(run.Page()/chunkPages))
	return run, nil
}

// claimNear takes n idle pages from the windows around a chunk.
func (r *Region) claimNear(chunk int, n mem.Pages) (Run, bool) {
	for i := range mostWindows {
		away := (i + 1) / 2 * (1 - i%2*2)
		from := chunk - windowChunks/2 + away*windowChunks
		best := extent{}
		for row := range r.idleRows(max(from, 0), min(from+windowChunks, r.chunkCount()), true) {
			if row.len() >= n && (best.len() == 0 || row.len() < best.len()) {
				if best = row; row.len() == n {
					break
				}
			}
		}
		if best.len() != 0 && r.claim(extent{best.from, best.from + n}) {
			return Run{r, r.addr(best.from), n}, true
		}
	}
	return Run{}, false
}
