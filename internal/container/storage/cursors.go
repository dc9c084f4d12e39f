package storage

import (
	"slices"
	"sync"
)

// Cursors tracks the walks in progress, each with a position of type C, and keeps finished
// ones for reuse. Concurrent readers share mu; a writer has the whole container to itself.
type Cursors[C any] struct {
	mu    sync.Mutex
	all   []*C
	InUse int // the first so many
}

// Open returns a C that may hold what an earlier walk left.
func (cs *Cursors[C]) Open() *C {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if cs.InUse == len(cs.all) {
		cs.all = append(cs.all, new(C))
	}
	cs.InUse++
	return cs.all[cs.InUse-1]
}

// Close ends the walk that Open returned c for.
func (cs *Cursors[C]) Close(c *C) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if i := slices.Index(cs.all[:cs.InUse], c); i >= 0 {
		cs.InUse--
		cs.all[i], cs.all[cs.InUse] = cs.all[cs.InUse], c
	}
}

// Forget is for a container that has been moved, and so may share its cursors.
func (cs *Cursors[C]) Forget() { cs.all, cs.InUse = nil, 0 }

// Each iterates over the walks in progress.
func (cs *Cursors[C]) Each(yield func(*C) bool) {
	for _, c := range cs.all[:cs.InUse] {
		if !yield(c) {
			return
		}
	}
}
