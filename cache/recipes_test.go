package cache_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/quarry-alloc/quarry/cache"
)

var errNoSuchUser = errors.New("no such user")

// fetchName stands for a database.
func fetchName(_ context.Context, id string) ([]byte, error) {
	fmt.Println("fetching", id)
	if id != "41" {
		return nil, errNoSuchUser
	}
	return []byte("Granite"), nil
}

// A read-through cache, in which an empty value stands for "not found".
func Example_readThrough() {
	names, err := cache.New(cache.Config{MaxBytes: 64 << 20, RefreshAhead: 5 * time.Second})
	if err != nil {
		log.Fatal(err)
	}
	defer names.Close()

	for _, id := range []string{"41", "41", "99", "99"} {
		name, err := names.Load(context.Background(), nil, id, func(ctx context.Context) ([]byte, time.Duration, error) {
			ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
			defer cancel()
			name, err := fetchName(ctx, id)
			if errors.Is(err, errNoSuchUser) {
				return nil, 30 * time.Second, nil
			}
			return name, time.Hour, err
		})
		fmt.Printf("%q %v\n", name, err)
	}
	// Output:
	// fetching 41
	// "Granite" <nil>
	// "Granite" <nil>
	// fetching 99
	// "" <nil>
	// "" <nil>
}

// A rate limiter: two requests for each client, in the minute from its first.
func Example_rateLimiter() {
	counts, err := cache.New(cache.Config{MaxBytes: 64 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer counts.Close()

	allow := func(client string) error {
		return counts.Update(client, func(old []byte, found bool) ([]byte, time.Duration, error) {
			if !found {
				return binary.BigEndian.AppendUint32(nil, 1), time.Minute, nil
			} else if n := binary.BigEndian.Uint32(old); n < 2 {
				return binary.BigEndian.AppendUint32(old[:0], n+1), cache.KeepTTL, nil
			}
			return nil, 0, errors.New("too many requests")
		})
	}
	fmt.Println(allow("a"), allow("a"), allow("a"), allow("b"))
	// Output: <nil> <nil> too many requests <nil>
}

// A warm restart.
func Example_warmRestart() {
	folder, _ := os.MkdirTemp("", "")
	defer os.RemoveAll(folder)
	path := filepath.Join(folder, "sessions.snapshot")

	for range 2 {
		sessions, err := cache.New(cache.Config{MaxBytes: 64 << 20})
		if err != nil {
			log.Fatal(err)
		}
		if err := sessions.RestoreFile(path, "v1"); err != nil && !errors.Is(err, fs.ErrNotExist) {
			log.Print("starting cold: ", err)
		}
		fmt.Println(sessions.Add("s-41", []byte("signed in"), time.Hour)) // stands for serving
		if err := errors.Join(sessions.SaveFile(path, "v1"), sessions.Close()); err != nil {
			log.Print(err)
		}
	}
	// Output:
	// true <nil>
	// false <nil>
}

func ExampleCache_OnRemove() {
	c, err := cache.New(cache.Config{MaxBytes: 1 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	told := make(chan string)
	c.OnRemove(func(key string, _ []byte, why cache.Cause) { told <- fmt.Sprint(key, " ", why) })
	if err := c.Set("s-41", nil, time.Millisecond); err != nil {
		log.Fatal(err)
	}
	fmt.Println(<-told)
	// Output: s-41 expired
}
