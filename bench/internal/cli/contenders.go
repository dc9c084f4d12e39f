package cli

import (
	"github.com/quarry-alloc/quarry/bench/internal/alloc"
	"github.com/quarry-alloc/quarry/bench/internal/cell"
)

// Standard returns Quarry and the baselines from Go's standard library.
func Standard() []cell.Contender {
	return []cell.Contender{
		{Name: "make", About: "Go's heap: make, append and the collector", Open: alloc.Make},
		{Name: "pool", About: "a sync.Pool for each power of two", Open: alloc.Pool},
	}
}
