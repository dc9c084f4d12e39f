package reclaim_test

import (
	"bytes"
	"errors"
	"fmt"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"pgregory.net/rapid"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/checked"
	"github.com/quarry-alloc/quarry/internal/testutil"
	"github.com/quarry-alloc/quarry/reclaim"
)

func openHeap(t *testing.T) *quarry.Heap {
	h, err := quarry.NewHeap(quarry.Config{ReleaseAfter: -1})
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip(err)
	}
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, h.Close()) })
	return h
}

// settle lets the domain's timer do all that it can, in a bubble.
func settle() {
	time.Sleep(time.Second)
	synctest.Wait()
}

// What is pending, once things have settled, is exactly what some earlier read holds back.
func TestAgainstAModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) {
			a := checked.New(quarry.GoHeap())
			d := reclaim.New(a)
			type read struct {
				guard  reclaim.Guard
				before reclaim.Pending // all that had been given when it began
			}
			var reads []read
			var given reclaim.Pending
			var ran atomic.Int64
			t.Repeat(map[string]func(*rapid.T){
				"enter": func(*rapid.T) { reads = append(reads, read{d.Enter(), given}) },
				"leave": func(t *rapid.T) {
					if len(reads) == 0 {
						t.Skip()
					}
					i := rapid.IntRange(0, len(reads)-1).Draw(t, "read")
					reads[i].guard.Leave()
					reads = append(reads[:i], reads[i+1:]...)
				},
				"retire": func(t *rapid.T) {
					b := quarry.Make[byte](a, rapid.SampledFrom([]int{1, 500, 300 << 10}).Draw(t, "size"))
					d.Retire(b)
					given.Blocks, given.Bytes = given.Blocks+1, given.Bytes+int64(cap(b))
				},
				"defer": func(*rapid.T) {
					d.Defer(func() { ran.Add(1) })
					given.Funcs++
				},
				"settle": func(t *rapid.T) {
					settle()
					done := given
					if len(reads) > 0 {
						done = reads[0].before
					}
					require.Equal(t, reclaim.Pending{Blocks: given.Blocks - done.Blocks, Bytes: given.Bytes - done.Bytes, Funcs: given.Funcs - done.Funcs}, d.Pending())
					require.Equal(t, done.Funcs, ran.Load())
				},
			})
			for _, r := range reads {
				r.guard.Leave()
			}
			require.NoError(t, d.Close())
			require.Empty(t, a.Live())
			require.Equal(t, given.Funcs, ran.Load())
		})
	})
}

func TestMisuseIsNamed(t *testing.T) {
	h := openHeap(t)
	d := reclaim.New(h)
	guard := d.Enter()
	copied := guard
	guard.Leave()
	next := d.Enter() // in the same record
	for _, g := range []reclaim.Guard{guard, copied, {}} {
		assert.ErrorContains(t, testutil.PanicOf(g.Leave), "already left")
	}
	b := testutil.MustAlloc(t, h, 100, 0)
	for _, wrong := range [][]byte{b[8:], make([]byte, 100)} {
		assert.ErrorIs(t, testutil.PanicOf(func() { d.Retire(wrong) }), quarry.ErrInvalidFree)
	}
	assert.ErrorContains(t, testutil.PanicOf(func() { d.Defer(nil) }), "nil function")
	for _, call := range []func(*reclaim.Domain){
		func(d *reclaim.Domain) { d.Enter() }, func(d *reclaim.Domain) { d.Retire(b) }, func(d *reclaim.Domain) { d.Defer(func() {}) },
	} {
		assert.ErrorContains(t, testutil.PanicOf(func() { call(new(reclaim.Domain)) }), "reclaim.New")
	}
	d.Retire(nil)
	d.Retire(b[:0:0])
	assert.Equal(t, reclaim.Pending{Blocks: 1, Bytes: int64(cap(b))}, d.Pending(), "the other read still holds")
	next.Leave()
	require.NoError(t, d.Close())
	assert.Zero(t, h.Stats().InUse)
}

// In a bubble no timer fires while the test runs, so it is Retire that keeps up.
func TestSteadyLoadIsBoundedAndAllocatesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := openHeap(t)
		d := reclaim.New(h)
		defer d.Close()
		for _, size := range []int{64, 100 << 10} {
			guard, most := d.Enter(), int64(0)
			step := func() {
				next := d.Enter() // some read is always under way
				guard.Leave()
				guard = next
				d.Retire(quarry.Make[byte](h, size))
				most = max(most, d.Pending().Bytes)
			}
			assert.Zero(t, testing.AllocsPerRun(5000, step))
			assert.Less(t, most, int64(min(300*size, 2<<20)))
			guard.Leave()
		}
	})
}

func TestABacklogShrinksUnderLoad(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
		a := quarry.GoHeap()
		d := reclaim.New(a)
		defer d.Close()
		guard := d.Enter()
		for i := range 13_000 {
			if i == 10_000 {
				require.EqualValues(t, i, d.Pending().Blocks)
				guard.Leave()
			}
			d.Retire(quarry.Make[byte](a, 8))
		}
		assert.Less(t, d.Pending().Blocks, int64(200))
	})
}

func TestClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := checked.ForTest(t, quarry.GoHeap())
		d := reclaim.New(a)
		guard, again := d.Enter(), 0
		d.Defer(func() { d.Defer(func() { d.Retire(quarry.Make[byte](a, 8)) }) })
		var endless func()
		var stop atomic.Bool
		endless = func() {
			if again++; !stop.Load() {
				d.Defer(endless)
			}
		}
		d.Defer(endless)
		time.AfterFunc(time.Minute, guard.Leave)
		start := time.Now()
		require.NoError(t, d.Close())
		assert.GreaterOrEqual(t, time.Since(start), time.Minute)
		assert.Equal(t, reclaim.Pending{Funcs: 1}, d.Pending())
		assert.Greater(t, again, 16)
		stop.Store(true)

		d.Retire(quarry.Make[byte](a, 8))
		assert.Empty(t, a.Live(), "a late block is freed at once")
		guard = d.Enter()
		d.Retire(quarry.Make[byte](a, 8))
		settle()
		assert.Len(t, a.Live(), 1, "but not under a reader")
		guard.Leave()
		settle()
		assert.Zero(t, d.Pending())
		assert.NoError(t, d.Close())
	})
}

func TestAFunctionThatEndsItsGoroutine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := reclaim.New(nil)
		for range 3 {
			d.Defer(runtime.Goexit)
		}
		settle()
		assert.Zero(t, d.Pending())
	})
}

func TestAPoolIsFreedOnlyInsideCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool := quarry.NewPool(quarry.GoHeap())
		defer pool.Close()
		d := reclaim.New(pool)
		d.Retire(quarry.Make[byte](pool, 8))
		settle()
		assert.EqualValues(t, 1, d.Pending().Blocks)
		d.Retire(quarry.Make[byte](pool, 1<<20))
		assert.Zero(t, d.Pending())
	})
}

// Over Go's heap the race detector sees the blocks, and checked overwrites each that is freed.
func TestReadersBesideWriters(t *testing.T) {
	for name, a := range map[string]quarry.Allocator{"default": quarry.Default(), "checked": checked.ForTest(t, quarry.GoHeap(), checked.Quarantine(0))} {
		d := reclaim.New(a)
		var current atomic.Pointer[[]byte]
		publish := func(n int) *[]byte {
			b := append(quarry.Make[byte](a, 64)[:0], bytes.Repeat([]byte{byte(n % 200)}, 64)...)
			return current.Swap(&b)
		}
		publish(0)
		var team errgroup.Group
		for range 2 {
			team.Go(func() error {
				for n := range 5000 {
					if old := *publish(n); n%10 == 0 {
						d.Defer(func() { a.Free(old) })
					} else {
						d.Retire(old)
					}
					if n%50 == 0 {
						runtime.Gosched()
					}
				}
				return nil
			})
		}
		for range 6 {
			team.Go(func() error {
				for range 2000 {
					guard := d.Enter()
					b := *current.Load()
					first := b[0]
					runtime.Gosched()
					intact := first < 200 && bytes.Count(b, []byte{first}) == len(b)
					if guard.Leave(); !intact {
						return fmt.Errorf("%s: a block changed under a reader", name)
					}
				}
				return nil
			})
		}
		require.NoError(t, team.Wait())
		d.Retire(*current.Load())
		require.NoError(t, d.Close())
		assert.Zero(t, d.Pending())
	}
}

func TestCloseLeavesWhatOthersDeferMeanwhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := reclaim.New(nil)
		var inner, outer atomic.Int64
		var stop atomic.Bool
		for range 15 {
			d.Defer(func() {
				time.Sleep(time.Millisecond)
				nest(100, func() { d.Defer(func() { inner.Add(1) }) })
			})
		}
		go func() {
			for time.Sleep(time.Microsecond); !stop.Load(); time.Sleep(100 * time.Microsecond) {
				d.Defer(func() { outer.Add(1) })
			}
		}()
		require.NoError(t, d.Close())
		assert.EqualValues(t, 15, inner.Load())
		assert.Zero(t, outer.Load())
		stop.Store(true)
		settle()
		assert.Greater(t, outer.Load(), int64(100))
		assert.Zero(t, d.Pending())
	})
}

// nest calls f so many frames down.
func nest(depth int, f func()) {
	if depth == 0 {
		f()
	} else {
		nest(depth-1, f)
	}
}

func TestAStalledReaderStopsNoWriter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := openHeap(t)
		d, start := reclaim.New(h), time.Now()
		guard := d.Enter()
		for range 5000 {
			d.Retire(quarry.Make[byte](h, 8<<10))
			d.Defer(func() {})
		}
		assert.Equal(t, reclaim.Pending{Blocks: 5000, Bytes: 5000 * 8 << 10, Funcs: 5000}, d.Pending())
		assert.Zero(t, time.Since(start), "no call sleeps")
		guard.Leave()
		require.NoError(t, d.Close())
	})
}
