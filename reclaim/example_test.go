package reclaim_test

import (
	"fmt"
	"log"
	"sync"
	"sync/atomic"

	"github.com/quarry-alloc/quarry/container"
	"github.com/quarry-alloc/quarry/reclaim"
)

// A large table is replaced while goroutines read it, and the old one is freed when the last
// of them has finished with it.
func Example() {
	const items = 100_000
	build := func(price int64) *container.Map[int64, int64] {
		m := container.NewMap[int64, int64](nil)
		for item := range int64(items) {
			if err := m.Put(item, price); err != nil {
				log.Fatal(err)
			}
		}
		return m
	}

	domain := reclaim.New(nil)
	var prices atomic.Pointer[container.Map[int64, int64]]
	prices.Store(build(10))

	priceOf := func(item int64) int64 {
		defer domain.Enter().Leave() // before loading the pointer
		price, _ := prices.Load().Get(item)
		return price
	}
	var readers sync.WaitGroup
	for range 4 {
		readers.Go(func() {
			for item := int64(0); priceOf(item%items) == 10; {
				item++
			}
		})
	}

	old := prices.Swap(build(12)) // first make it unreachable
	domain.Defer(old.Free)

	readers.Wait()
	fmt.Println(priceOf(7))
	domain.Defer(prices.Swap(nil).Free)
	fmt.Println(domain.Close(), domain.Pending())
	// Output:
	// 12
	// <nil> {0 0 0}
}
