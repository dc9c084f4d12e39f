package span

import (
	"math/rand/v2"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/hook"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// hint remembers, for a group of chunks or a whole region and for each [want],
// the shortest length at which no free extent starts there.
//
//	bits  0 to 14   that length, or 0 for unknown
//	bit  15         a search is watching
//	bits 16 to 63   version
//
// A search starts watching, looks, and records its miss by CAS. A release clears
// its bits and then resets the hint, which changes the version. So either the
// search sees the pages or its CAS fails, and the version rules out ABA. A hint
// can hide only the pages of a release that has yet to finish.
type hint [wants]atom.Word

const (
	hintWatched = 1 << 15
	hintLength  = hintWatched - 1
	hintVersion = 1 << 16
)

// worthRecording picks the one search in eight that records its misses. Where
// pages come and go, a hint is reset as soon as it is written, and would be the
// heap's hottest word. Where they do not, it is soon written all the same.
func worthRecording() bool {
	const odds = 8
	if hook.Enabled {
		return hook.OneIn == nil || hook.OneIn(odds)
	}
	return rand.Uint32()%odds == 0
}

// search returns what look finds, unless the hint rules that out. If learn is set, it records a miss.
func (h *hint) search(w want, n mem.Pages, learn bool, look func() (mem.Pages, bool)) (p mem.Pages, ok bool) {
	if miss := mem.Pages(h[w].Load() & hintLength); miss != 0 && n >= miss {
		return 0, false
	}
	if p, ok = look(); ok || !learn {
		return p, ok
	}
	watched := h[w].Load() // only now, so that a search that succeeds writes nothing
	if watched&hintWatched == 0 {
		h[w].CAS(watched, watched|hintWatched)
	}
	if p, ok = look(); !ok {
		h[w].CAS(watched|hintWatched, nextVersion(watched)|uint64(n))
	}
	return p, ok
}

func (h *hint) reset() {
	for w := range h {
		for old := h[w].Load(); old%hintVersion != 0 && !h[w].CAS(old, nextVersion(old)); {
			old = h[w].Load()
		}
	}
}

func nextVersion(old uint64) uint64 { return old&^(hintVersion-1) + hintVersion }
