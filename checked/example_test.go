package checked_test

import (
	"fmt"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/checked"
)

func Example() {
	a := checked.New(nil, checked.OnReport(func(r *checked.Report) {
		fmt.Println(r.Kind, "of", r.Size, "bytes") // print r itself for the stacks
	}))
	b := quarry.Make[byte](a, 100)
	a.Free(b)
	a.Free(b)
	b[0] = 1
	a.Flush()
	// Output:
	// double free of 100 bytes
	// use after free of 100 bytes
}

func ExampleAllocator_Live() {
	a := checked.New(nil)
	for range 3 {
		quarry.New[int64](a)
	}
	for _, site := range a.Live() {
		fmt.Println(site.Blocks, "blocks,", site.Bytes, "bytes")
	}
	// Output: 3 blocks, 24 bytes
}
