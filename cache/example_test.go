package cache_test

import (
	"fmt"
	"log"
	"os"
	"time"

	"github.com/quarry-alloc/quarry"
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

// Get grows its destination with Go's append, which would leave a block behind. To read into one,
// copy inside View.
func ExampleCache_View_intoABlock() {
	c, err := cache.New(cache.Config{MaxBytes: 1 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	if err := c.Set("key", []byte("longer than the block is at first"), 0); err != nil {
		log.Fatal(err)
	}

	b := quarry.Make[byte](nil, 8)
	defer quarry.FreeSlice(nil, &b)
	ok := c.View("key", func(value []byte) { b = quarry.Append(nil, b[:0], value...) })
	fmt.Println(string(b), ok)
	// Output: longer than the block is at first true
}

func ExampleTyped() {
	type User struct {
		Name   string
		Roles  []string
		Joined time.Time
	}
	users, err := cache.NewTyped[int64, User](cache.Config{MaxBytes: 1 << 30, NoEviction: true})
	if err != nil {
		log.Fatal(err)
	}
	defer users.Close()

	if err := users.Set(41, User{"Granite", []string{"admin"}, time.Now()}, 0); err != nil {
		log.Fatal(err)
	}
	err = users.Update(41, func(u User, _ bool) (User, time.Duration, error) {
		u.Roles = append(u.Roles, "auditor")
		return u, cache.KeepTTL, nil
	})
	user, ok := users.Get(41)
	fmt.Println(user.Name, user.Roles, ok, err)
	// Output: Granite [admin auditor] true <nil>
}
