package cli

import (
	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/bench/internal/alloc"
	"github.com/quarry-alloc/quarry/bench/internal/cell"
)

// Standard returns Quarry and the baselines from Go's standard library.
func Standard() []cell.Contender {
	return []cell.Contender{
		{
			Name: "quarry", About: "a quarry.Heap with the zero Config",
			Role: cell.Subject, Heaps: true, Open: alloc.Quarry(quarry.Config{}),
		},
		{
			Name: "quarry-profiled", About: "the same with a ProfileRate of 512 KiB", OptIn: true,
			Role: cell.Subject, Heaps: true, Open: alloc.Quarry(quarry.Config{ProfileRate: 512 << 10}),
		},
		{Name: "quarry-watched", About: "the first with package watch at its defaults", OptIn: true, Role: cell.Subject, Heaps: true, Open: alloc.Watched},
		{Name: "make", About: "Go's heap: make, append and the collector", Open: alloc.Make},
		{Name: "pool", About: "a sync.Pool for each power of two", GrowOptIn: true, Open: alloc.Pool},
	}
}
