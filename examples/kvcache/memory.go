package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"runtime/debug"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/budget"
)

// offHeapGCPercent replaces the default GOGC of 100 when the entries are off
// Go's heap.
//
// The collector starts a cycle each time the heap has grown by GOGC percent of
// what was live. With the entries gone, only a few MiB are live, and the garbage
// of a thousand or two requests sets it off again. Eight times a few MiB is
// little memory, and makes the cycles an eighth as many.
const offHeapGCPercent = 800

// memory is where the stores get their memory, and the runtime settings that go
// with that choice.
type memory struct {
	heap     *quarry.Heap // nil for the Go store
	newStore func() store
	settings string
	close    func() error
}

func openMemory(cfg config) (*memory, error) {
	total := cfg.budgetBytes
	if total == 0 {
		var err error
		if total, err = budget.Detect(); err != nil && !errors.Is(err, budget.ErrNoLimit) {
			return nil, err
		}
	}
	// The cache counts its entries. This leaves room for the gaps between them.
	ceiling := cfg.cacheBytes + cfg.cacheBytes/4 + 32*mib
	// A budget keeps its last tenth for Go's heap, whatever Quarry takes.
	if least := ceiling + ceiling/9; total > 0 && total < least {
		return nil, fmt.Errorf("-cache-mib %d needs a budget of %d MiB, and the budget is %d",
			cfg.cacheBytes/mib, (least+mib-1)/mib, total/mib)
	}
	if cfg.store == "go" {
		return openGoMemory(total), nil
	}
	return openQuarryMemory(quarry.Config{Limit: ceiling, ProfileRate: cfg.profileRate}, total)
}

func openQuarryMemory(cfg quarry.Config, total int64) (*memory, error) {
	heap, err := quarry.NewHeap(cfg)
	if err != nil {
		return nil, err
	}

	// Go's soft limit does not count Quarry's memory. The budget keeps it at
	// whatever Quarry leaves of the total.
	var shared *budget.Budget
	if total > 0 {
		if shared, err = budget.Start(heap, budget.Config{Total: total}); err != nil {
			return nil, errors.Join(err, heap.Close())
		}
	}

	gogc := os.Getenv("GOGC") // the operator's choice stands
	if gogc == "" {
		gogc = fmt.Sprint(offHeapGCPercent)
		debug.SetGCPercent(offHeapGCPercent)
	}

	return &memory{
		heap:     heap,
		newStore: func() store { return newQuarryStore(heap) },
		settings: fmt.Sprintf("Quarry, GOGC=%s, %s, Limit %d MiB, ProfileRate %d", gogc, describeBudget(total), cfg.Limit/mib, cfg.ProfileRate),
		close: func() error {
			if shared != nil {
				shared.Stop()
			}
			return heap.Close()
		},
	}, nil
}

func openGoMemory(total int64) *memory {
	if total > 0 {
		debug.SetMemoryLimit(total)
	}
	return &memory{
		newStore: newGoStore,
		settings: fmt.Sprintf("Go's heap, GOGC=%s, %s", cmp.Or(os.Getenv("GOGC"), "100"), describeBudget(total)),
		close:    func() error { return nil },
	}
}

func describeBudget(total int64) string {
	if total == 0 {
		return "no budget"
	}
	return fmt.Sprintf("budget %d MiB", total/mib)
}
