package container_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"log"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/container"
)

func ExampleVector() {
	v := container.NewVector[int](nil)
	defer v.Free()
	if err := v.Append(3, 1, 2); err != nil {
		log.Fatal(err)
	}
	slices.Sort(v.Slice())
	fmt.Println(v.Slice())
	// Output: [1 2 3]
}

func ExampleMap() {
	type point struct{ X, Y int32 }
	visits := container.NewMap[point, int](nil)
	defer visits.Free()
	for _, p := range []point{{1, 2}, {3, 4}, {1, 2}} {
		if count := visits.Ptr(p); count != nil {
			*count++
		} else if err := visits.Put(p, 1); err != nil {
			log.Fatal(err)
		}
	}
	fmt.Println(visits.Get(point{1, 2}))
	// Output: 2 true
}

func ExampleBuffer() {
	b := container.NewBuffer(nil)
	defer b.Free()
	if _, err := fmt.Fprintf(b, "%d bytes off the heap\n", 22); err != nil {
		log.Fatal(err)
	}
	if _, err := b.WriteTo(os.Stdout); err != nil {
		log.Fatal(err)
	}
	// Output: 22 bytes off the heap
}

// lru is a cache whose map and list lead to each other: each stored value starts
// with its Element in the list, and each element holds the map's Entry.
type lru struct {
	values *container.BytesMap
	order  *container.List[container.Entry] // most recently used first
}

func (c lru) get(key string) ([]byte, bool) {
	stored, ok := c.values.GetString(key)
	if !ok {
		return nil, false
	}
	c.order.MoveToFront(container.Element(binary.LittleEndian.Uint64(stored)))
	return stored[8:], true
}

func (c lru) put(key, value []byte) error {
	element, err := c.order.PushFront(container.Entry{})
	if err != nil {
		return err
	}
	var replaced container.Element
	if stored, ok := c.values.Get(key); ok {
		replaced = container.Element(binary.LittleEndian.Uint64(stored))
	}
	var header [8]byte
	binary.LittleEndian.PutUint64(header[:], uint64(element))
	entry, err := c.values.PutEntry(key, header[:], value)
	if err != nil {
		c.order.Remove(element)
		return err
	}
	c.order.Set(element, entry)
	if replaced != 0 {
		c.order.Remove(replaced)
	}
	return nil
}

func (c lru) evict() {
	key, _, _ := c.values.At(c.order.Remove(c.order.Back()))
	c.values.Delete(key)
}

func Example_lru() {
	cache := lru{container.NewBytesMap(nil), container.NewList[container.Entry](nil)}
	defer cache.values.Free()
	defer cache.order.Free()
	for _, rock := range []string{"slate", "granite", "marble", "granite"} {
		if err := cache.put([]byte(rock), []byte("a rock")); err != nil {
			log.Fatal(err)
		}
	}
	cache.get("slate")
	cache.evict()
	for _, entry := range cache.order.All() {
		key, _, _ := cache.values.At(entry)
		fmt.Println(string(key))
	}
	// Output:
	// slate
	// granite
}

// A user is the commonest kind of record: a few strings and a time.
type user struct {
	Name, Email quarry.String
	Joined      int64 // Unix nanoseconds, since a time.Time holds a pointer
}

func newUser(a quarry.Allocator, name, email string, joined time.Time) (user, error) {
	name, nameErr := quarry.CloneString(a, name)
	email, emailErr := quarry.CloneString(a, email)
	u := user{quarry.StringOf(name), quarry.StringOf(email), joined.UnixNano()}
	if err := errors.Join(nameErr, emailErr); err != nil {
		freeUser(a, u)
		return user{}, err
	}
	return u, nil
}

func freeUser(a quarry.Allocator, u user) {
	for _, text := range []string{u.Name.Get(), u.Email.Get()} {
		quarry.FreeString(a, &text)
	}
}

func Example_record() {
	a := quarry.Default()
	users := container.NewStringMap[user](a)
	users.SetDestructor(freeUser) // for each record that is replaced, deleted or freed
	defer users.Free()

	u, err := newUser(a, "Support", "help@example.com", time.Date(2024, 5, 1, 0, 0, 0, 0, time.UTC))
	if err != nil {
		log.Fatal(err)
	}
	if err := users.Put("u-1", u); err != nil {
		freeUser(a, u) // the map did not take it
		log.Fatal(err)
	}
	for id := range users.Keys() { // after deleting many, to pack what is left
		u := users.Ptr(id)
		u.Name.Relocate(a)
		u.Email.Relocate(a)
	}
	users.Compact()
	if u, ok := users.Get("u-1"); ok {
		fmt.Println(u.Name, u.Email, time.Unix(0, u.Joined).UTC().Format(time.DateOnly))
	}
	// Output: Support help@example.com 2024-05-01
}

func ExampleStringMap_Intern() {
	counts := container.NewStringMap[int](nil)
	defer counts.Free()
	for word := range strings.FieldsSeq("slate shale slate") {
		own, err := counts.Intern(word) // one copy of each word, which quarry.StringOf may take
		if err != nil {
			log.Fatal(err)
		}
		*counts.Ptr(own)++
	}
	fmt.Println(counts.Get("slate"))
	// Output: 2 true
}

func ExampleOrderedMap() {
	hardness := container.NewOrderedMap[string, int](nil)
	defer hardness.Free()
	for i, mineral := range []string{"talc", "gypsum", "calcite", "fluorite", "apatite"} {
		if err := hardness.Put(mineral, i+1); err != nil {
			log.Fatal(err)
		}
	}
	for mineral, n := range hardness.Range("b", "g") {
		fmt.Println(mineral, n)
	}
	fmt.Println(hardness.Floor("quartz"))
	// Output:
	// calcite 3
	// fluorite 4
	// gypsum 2 true
}
