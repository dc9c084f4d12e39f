package watch_test

import (
	"fmt"
	"log"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/watch"
)

func ExampleStart() {
	if h, ok := quarry.Default().(*quarry.Heap); ok { // or a heap of your own, or a cache's
		w, err := watch.Start(h, watch.Config{})
		if err != nil {
			log.Fatal(err)
		}
		defer w.Stop()
	}
	fmt.Println("serving")
	// Output: serving
}
