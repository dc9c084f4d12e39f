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
	defer heap.Close()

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
