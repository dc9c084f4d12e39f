package quarry_test

import (
	"fmt"

	"github.com/quarry-alloc/quarry"
)

func ExampleNew() {
	type point struct{ X, Y float64 }
	p := quarry.New[point](nil)
	p.X = 3
	fmt.Println(*p)
	quarry.Free(nil, &p)
	fmt.Println(p)
	// Output:
	// {3 0}
	// <nil>
}

func ExampleTryNew() {
	type user struct {
		ID   int
		Name string
	}
	_, err := quarry.TryNew[user](nil)
	fmt.Println(err)
	// Output: quarry: type holds Go pointers: in quarry_test.user, .Name has type string
}

func ExampleAppend() {
	var squares []int
	defer quarry.FreeSlice(nil, &squares)
	for i := range 5 {
		squares = quarry.Append(nil, squares, i*i)
	}
	fmt.Println(squares)
	// Output: [0 1 4 9 16]
}

func ExamplePtr() {
	type word struct {
		text quarry.String
		next quarry.Ptr[word]
	}
	pool := quarry.NewPool(nil)
	defer pool.Close()

	var head quarry.Ptr[word]
	for _, s := range []string{"slate", "granite"} {
		text, err := quarry.CloneString(pool, s)
		if err != nil {
			panic(err)
		}
		w := quarry.New[word](pool)
		*w = word{quarry.StringOf(text), head}
		head = quarry.PtrOf(w)
	}
	for w := head.Get(); w != nil; w = w.next.Get() {
		fmt.Println(w.text.Get())
	}
	// Output:
	// granite
	// slate
}

func ExamplePool() {
	pool := quarry.NewPool(nil)
	defer pool.Close()
	for request := range 2 {
		scratch := quarry.Make[int](pool, 100)
		scratch[0] = request
		pool.Defer(func() { fmt.Println("finished", scratch[0]) })
		pool.Reset()
	}
	// Output:
	// finished 0
	// finished 1
}

func ExampleFromFuncs() {
	held := 0
	a, err := quarry.FromFuncs(quarry.Funcs{
		Alloc: func(size int) ([]byte, error) {
			if size > 1024-held {
				return nil, fmt.Errorf("%d bytes are held", held)
			}
			held += size
			return make([]byte, size), nil
		},
		Free: func(b []byte) { held -= len(b) },
	})
	if err != nil {
		panic(err)
	}
	s := quarry.Make[int32](a, 200)
	defer quarry.FreeSlice(a, &s)
	fmt.Println(quarry.Realloc(a, &s, 400))
	// Output: quarry: out of memory: 1600 bytes: 832 bytes are held
}
