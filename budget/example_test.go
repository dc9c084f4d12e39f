package budget_test

import (
	"errors"
	"fmt"
	"log"
	"runtime/debug"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/budget"
	"github.com/quarry-alloc/quarry/cache"
)

func Example() {
	const total = 1 << 30
	h, err := quarry.NewHeap(quarry.Config{Limit: total / 4 * 3})
	if err != nil {
		log.Fatal(err)
	}
	defer h.Close()
	data := quarry.Make[byte](h, 256<<20)
	defer quarry.FreeSlice(h, &data)

	b, err := budget.Start(h, budget.Config{Total: total})
	if err != nil {
		log.Fatal(err)
	}
	defer b.Stop()

	// The budget now bounds Go's heap, so the collector can run less often.
	defer debug.SetGCPercent(debug.SetGCPercent(800))

	fmt.Printf("Go may use %.2f GiB\n", float64(debug.SetMemoryLimit(-1))/(1<<30))
	// Output: Go may use 0.75 GiB
}

// Keep the heap's own limit in step with the container that the program finds itself in.
func ExampleBudget_Follow() {
	h, err := quarry.NewHeap(quarry.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer h.Close()
	b, err := budget.Start(h, budget.Config{})
	if errors.Is(err, budget.ErrNoLimit) {
		b, err = budget.Start(h, budget.Config{Total: 4 << 30})
	}
	if err != nil {
		log.Fatal(err)
	}
	defer b.Stop()
	b.Follow(func(total int64) {
		if err := h.SetLimit(total / 4 * 3); err != nil {
			log.Print(err)
		}
	})
}

// A cache keeps to half of the total, as that changes.
func ExampleBudget_Follow_cache() {
	c, err := cache.New(cache.Config{MaxBytes: 256 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	if c.Heap() != nil {
		b, err := budget.Start(c.Heap(), budget.Config{Total: 1 << 30}) // leave Total out to follow the cgroup
		if err != nil {
			log.Fatal(err)
		}
		defer b.Stop()
		b.Follow(func(total int64) {
			if err := c.SetMaxBytes(total / 2); err != nil {
				log.Fatal(err)
			}
		})
	}
	fmt.Println("serving")
	// Output: serving
}
