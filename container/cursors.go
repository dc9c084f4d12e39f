package container

import (
	"slices"
	"sync"
)

// cursors tracks the walks in progress, each with a position of type C, and keeps finished
// ones for reuse. Concurrent readers share mu; a writer has the whole container to itself.
type cursors[C any] struct {
	mu    sync.Mutex
	all   []*C
	inUse int // the first so many
}

// open returns a C that may hold what an earlier walk left.
func (cs *cursors[C]) open() *C {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if cs.inUse == len(cs.all) {
		cs.all = append(cs.all, new(C))
	}
	cs.inUse++
	return cs.all[cs.inUse-1]
}

func (cs *cursors[C]) close(c *C) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if i := slices.Index(cs.all[:cs.inUse], c); i >= 0 {
		cs.inUse--
		cs.all[i], cs.all[cs.inUse] = cs.all[cs.inUse], c
	}
}

// forget is for a container that has been moved, and so may share its cursors.
func (cs *cursors[C]) forget() { cs.all, cs.inUse = nil, 0 }

// each iterates over the walks in progress.
func (cs *cursors[C]) each(yield func(*C) bool) {
	for _, c := range cs.all[:cs.inUse] {
		if !yield(c) {
			return
		}
	}
}
