package apitest_test

import (
	"fmt"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api/apitest"
	"github.com/quarry-alloc/quarry/checked"
)

// Fail each allocation in turn, and see that no failure leaks.
func ExampleFailNth() {
	copyBoth := func(a quarry.Allocator) error {
		first, err := quarry.CloneString(a, "granite")
		if err != nil {
			return err
		}
		defer quarry.FreeString(a, &first)
		second, err := quarry.CloneString(a, "slate")
		quarry.FreeString(a, &second)
		return err
	}
	for n, failed := 1, true; failed; n++ {
		leaks := checked.New(quarry.GoHeap())
		a := apitest.FailNth(leaks, n)
		fmt.Println(copyBoth(a), "- leaks:", len(leaks.Live()))
		failed = a.Failed()
	}
	// Output:
	// quarry: out of memory: 7 bytes refused by apitest.FailNth - leaks: 0
	// quarry: out of memory: 5 bytes refused by apitest.FailNth - leaks: 0
	// <nil> - leaks: 0
}

func ExampleNoAlloc() {
	s := quarry.Make[int](nil, 2)
	defer quarry.FreeSlice(nil, &s)
	// There is room, so this needs no memory.
	fmt.Println(quarry.Append(apitest.NoAlloc(), s[:0], 1, 2))
	// Output: [1 2]
}
