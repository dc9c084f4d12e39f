package span

import (
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/osmem"
)

// Run is some pages in a row that the caller holds.
type Run struct {
	Region *Region
	Start  mem.Addr
	Pages  mem.Pages
}

// Page returns the position of the run's first page in its region.
func (run Run) Page() mem.Pages { return run.Region.page(run.Start) }

func (run Run) extent() extent { return extent{run.Page(), run.Page() + run.Pages} }

// RunAt returns the run of n pages whose entry is at a.
func (s *Space) RunAt(a mem.Addr, n mem.Pages) Run { return Run{mem.At[Region](s.Map.Owner(a)), a, n} }

// Dense returns the bytes in dense runs.
func (s *Space) Dense() int64 { return s.dense.Load() }

// ForgetDense records that a dense run is gone.
func (s *Space) ForgetDense(n mem.Pages) { s.dense.Add(-int64(n.Bytes())) }

// Alloc claims n pages that start at a multiple of align pages, and reports whether they are all
// zero. If zero is set, it makes them so, without touching those that are already. A dense run is
// whole tiles, of which every OS page will be written: call [Space.ForgetDense] when it is freed.
func (s *Space) Alloc(n, align mem.Pages, zero, dense bool) (run Run, isZero bool, err error) {
	run, _, ok := s.claimFree(warmPages, n, align)
	if !ok && s.Hoard != nil && s.Hoard.Spare() {
		run, _, ok = s.claimFree(warmPages, n, align)
	}
	for !ok {
		if dense && s.offerHugePage() {
			if run, _, ok = s.claimFree(warmPages, n, align); ok {
				break
			}
		}
		// Pages that are partly idle may fit where new ones would not.
		fits := s.Shortfall(n.Bytes()) <= 0
		if !fits && !s.hasIdlePages() {
			return Run{}, false, ErrLimit
		}
		var last *Region
		if run, last, ok = s.claimFree(anyPages, n, align); ok {
			break
		} else if !fits {
			return Run{}, false, ErrLimit
		} else if err := s.grow(last, n); err != nil {
			return Run{}, false, err
		}
	}
	if n%align != 0 && align > mem.TilePages {
		s.useSmallPages(run.Region, run.extent()) // a huge page would fill the gaps between such runs
	}
	if dense && run.Region.countDirty(run.extent()) == 0 {
		s.shunned.TakeUpTo(int64(n.Bytes()))
	}
	if isZero, err = s.commit(run.Region, run.extent(), zero); err != nil {
		run.Free()
		return Run{}, false, err
	}
	if dense {
		s.dense.Add(int64(n.Bytes()))
	}
	return run, isZero, nil
}

// claimFree takes the first run that fits. If there is none, it returns the last
// region that it searched.
func (s *Space) claimFree(w want, n, align mem.Pages) (run Run, last *Region, ok bool) {
	if (n|align)%mem.TilePages == 0 {
		w += warmTiles
	}
	for r := s.First(); r != nil; {
		p, found := r.find(w, n, w.step()) // which keeps the hints up, whatever the alignment
		if found && p%align != 0 {
			p, found = r.find(w, n, align)
		}
		if !found {
			last, r = r, r.Next()
		} else if r.claim(extent{p, p + n}) {
			return Run{r, r.addr(p), n}, nil, true
		}
	}
	return Run{}, last, false
}

// commit readies pages that the caller holds.
func (s *Space) commit(r *Region, e extent, zero bool) (isZero bool, err error) {
	dirty := r.countDirty(e)
	if clean := e.len() - dirty; clean > 0 {
		if err := s.charge(clean.Bytes(), r.addr(e.from), e.len().Bytes()); err != nil {
			return false, err
		}
	}
	cleanIsZero := osmem.PurgeZeroes() || r.purged.Load() == 0
	isZero = dirty == 0 && cleanIsZero
	if zero && !isZero {
		s.zero(r, e, cleanIsZero)
	}
	for i := e.first(); i <= e.last(); i++ {
		r.dirty(i).Set(e.mask(i))
		r.aged(i).Clear(e.mask(i))
	}
	return isZero || zero, nil
}

// zero clears the pages of e, or only the dirty ones.
func (s *Space) zero(r *Region, e extent, onlyDirty bool) {
	for from := e.from; from < e.to; {
		to := from
		for to < e.to && (!onlyDirty || r.isDirty(to)) {
			to++
		}
		s.OS.Zero(r.addr(from), (to - from).Bytes())
		from = max(to, from+1)
	}
}

// Free gives back a run, whose entries the caller has cleared.
func (run Run) Free() { run.Region.release(run.extent()) }

// Resize makes a run n pages long where it stands. It reports false if the
// pages that follow are not free, or with an error if they cannot be committed.
func (s *Space) Resize(run Run, n mem.Pages) (bool, error) {
	r, e := run.Region, run.extent()
	if n < run.Pages {
		r.release(extent{e.from + n, e.to})
	} else if n > run.Pages {
		more := extent{e.to, e.from + n}
		if more.to > r.pages || !r.claim(more) {
			return false, nil
		}
		if _, err := s.commit(r, more, false); err != nil {
			r.release(more)
			return false, err
		}
	}
	return true, nil
}
