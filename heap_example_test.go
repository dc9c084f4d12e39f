//go:build amd64 || arm64

package quarry_test

import (
	"errors"
	"fmt"
	"log"

	"github.com/quarry-alloc/quarry"
)

func ExampleNewHeap() {
	heap, err := quarry.NewHeap(quarry.Config{Limit: 64 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer heap.Close() // safe here, since no other goroutine uses its blocks

	b, err := heap.Alloc(1000, 0)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(len(b), cap(b), heap.Stats().InUse)
	heap.Free(b)

	_, err = heap.Alloc(100<<20, 0)
	fmt.Println(errors.Is(err, quarry.ErrOutOfMemory))
	// Output:
	// 1000 1024 1024
	// true
}

func ExampleHeap_Relocate() {
	heap, err := quarry.NewHeap(quarry.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer heap.Close() // safe here, since no other goroutine uses its blocks

	all := make([][]byte, 100_000)
	if err := heap.AllocBatch(all, 128, 0); err != nil {
		log.Fatal(err)
	}
	var kept [][]byte
	for i, b := range all {
		if i%10 == 0 {
			kept = append(kept, b)
		} else {
			heap.Free(b)
		}
	}
	waste := func() int64 {
		heap.Release()
		return heap.Stats().Committed / heap.Stats().InUse
	}
	fmt.Println(waste() >= 9)

	for i, b := range kept {
		kept[i], _ = heap.Relocate(b)
	}
	fmt.Println(waste() <= 2) // 1, unless the OS has pages of 64 KiB
	// Output:
	// true
	// true
}
