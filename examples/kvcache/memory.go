package main

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"runtime/debug"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/budget"
	"github.com/quarry-alloc/quarry/cache"
	"github.com/quarry-alloc/quarry/watch"
)

// offHeapGCPercent replaces the default GOGC of 100 when the entries are off
// Go's heap.
//
// The collector starts a cycle each time the heap has grown by GOGC percent of
// what was live. With the entries gone, only a few MiB are live, and the garbage
// of a thousand or two requests sets it off again. Eight times a few MiB is
// little memory, and makes the cycles an eighth as many.
const offHeapGCPercent = 800

// memory is a store, and the runtime settings that go with its kind of memory.
type memory struct {
	cache    *cache.Cache // nil for the Go store
	heap     *quarry.Heap // likewise
	store    store
	settings string
	close    func() error
}

func leastBudget(cfg config) int64 {
	// This is room enough for either store, whatever its count leaves out.
	ceiling := cfg.cacheBytes + cfg.cacheBytes/4 + 32*mib
	// A budget keeps its last tenth for Go's heap, whatever Quarry takes.
	return ceiling + ceiling/9
}

func openMemory(cfg config) (*memory, error) {
	total := cfg.budgetBytes
	if total == 0 {
		var err error
		if total, err = budget.Detect(); err != nil && !errors.Is(err, budget.ErrNoLimit) {
			return nil, err
		}
	}
	if least := leastBudget(cfg); total > 0 && total < least {
		return nil, fmt.Errorf("-cache-mib %d needs a budget of %d MiB, and the budget is %d",
			cfg.cacheBytes/mib, (least+mib-1)/mib, total/mib)
	}
	if cfg.store == "go" {
		return openGoMemory(cfg.cacheBytes, total), nil
	}
	return openQuarryMemory(cfg, total)
}

func openQuarryMemory(cfg config, total int64) (*memory, error) {
	maxBytes := max(cfg.cacheBytes, 8*maxValue) // a cache takes values of up to an eighth
	c, err := cache.New(cache.Config{MaxBytes: maxBytes, ProfileRate: cfg.profileRate})
	if err != nil {
		return nil, err
	}

	// A handler that kept a value past its View would be logged.
	var watcher *watch.Watcher
	if cfg.watch && c.Heap() != nil {
		if watcher, err = watch.Start(c.Heap(), watch.Config{}); err != nil {
			return nil, errors.Join(err, c.Close())
		}
	}

	// Go's soft limit does not count Quarry's memory. The budget keeps it at
	// whatever Quarry leaves of the total. Given none, it follows the cgroup.
	var shared *budget.Budget
	if total > 0 && c.Heap() != nil {
		if shared, err = budget.Start(c.Heap(), budget.Config{Total: cfg.budgetBytes}); err != nil {
			return nil, errors.Join(err, c.Close())
		}
		// If the container shrinks, so does the cache, and it grows back as far as -cache-mib.
		shared.Follow(func(now int64) {
			size := maxBytes
			if now < leastBudget(cfg) {
				size = max((now/10*9-32*mib)/5*4, maxBytes/64, 8*maxValue)
				slog.Warn("the budget is now too small for -cache-mib", "budget-mib", now/mib, "cache-mib", size/mib)
			}
			_ = c.SetMaxBytes(size) // it fails only once the cache is closed
		})
	}

	gogc := os.Getenv("GOGC") // the operator's choice stands
	if gogc == "" {
		gogc = fmt.Sprint(offHeapGCPercent)
		debug.SetGCPercent(offHeapGCPercent)
	}

	return &memory{
		cache:    c,
		heap:     c.Heap(),
		store:    c,
		settings: fmt.Sprintf("Quarry, GOGC=%s, %s, MaxBytes %d MiB, ProfileRate %d", gogc, describeBudget(total), maxBytes/mib, cfg.profileRate),
		close: func() error {
			if shared != nil {
				shared.Stop()
			}
			if watcher != nil {
				watcher.Stop()
			}
			return c.Close()
		},
	}, nil
}

func openGoMemory(limit, total int64) *memory {
	if total > 0 {
		debug.SetMemoryLimit(total)
	}
	s := newGoStore(limit)
	return &memory{
		store:    s,
		settings: fmt.Sprintf("Go's heap, GOGC=%s, %s", cmp.Or(os.Getenv("GOGC"), "100"), describeBudget(total)),
		close:    s.Close,
	}
}

func describeBudget(total int64) string {
	if total == 0 {
		return "no budget"
	}
	return fmt.Sprintf("budget %d MiB", total/mib)
}
