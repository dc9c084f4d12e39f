package cache_test

import (
	"fmt"
	"log"
	"os"
	"time"

	"github.com/quarry-alloc/quarry/cache"
)

func Example() {
	sessions, err := cache.New(cache.Config{MaxBytes: 256 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer sessions.Close()

	if err := sessions.Set("s-41", []byte("signed in\n"), 30*time.Minute); err != nil {
		log.Fatal(err)
	}
	value, ok := sessions.Get(nil, "s-41") // a copy
	fmt.Printf("%q %v\n", value, ok)
	sessions.View("s-41", func(value []byte) { os.Stdout.Write(value) }) // in place
	// Output:
	// "signed in\n" true
	// signed in
}

func ExampleCache_GetOrLoad() {
	pages, err := cache.New(cache.Config{MaxBytes: 64 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer pages.Close()

	var page []byte
	for range 2 {
		page, err = pages.GetOrLoad(page[:0], "/about", func() ([]byte, time.Duration, error) {
			fmt.Println("rendering")
			return []byte("<h1>About</h1>"), time.Minute, nil
		})
		fmt.Println(string(page), err)
	}
	// Output:
	// rendering
	// <h1>About</h1> <nil>
	// <h1>About</h1> <nil>
}
