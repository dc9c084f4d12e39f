package reclaim_test

import (
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/reclaim"
)

// On one P, in a bubble, nothing else gets a turn unless a writer yields or is preempted.
func TestWritersYieldToThoseWhoCanClearTheBacklog(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	for _, size := range []int{100, 4 << 10, 40 << 10} {
		synctest.Test(t, func(t *testing.T) {
			h := openHeap(t)
			d := reclaim.New(h)
			var most reclaim.Pending
			var mu sync.Mutex
			var writers errgroup.Group
			for range 16 {
				writers.Go(func() error {
					for i := range min(32<<20/size, 5000) {
						if i%500 == 0 {
							go d.Enter().Leave() // a reader that has lost its P
						}
						b := quarry.Make[byte](h, size)
						d.Defer(func() { h.Free(b) })
						mu.Lock()
						most.Funcs = max(most.Funcs, d.Pending().Funcs)
						mu.Unlock()
					}
					return nil
				})
			}
			require.NoError(t, writers.Wait())
			for i := range 64 << 20 / max(size, 1<<10) {
				if i%5000 == 0 {
					go d.Enter().Leave()
				}
				d.Retire(quarry.Make[byte](h, size))
				most.Bytes = max(most.Bytes, d.Pending().Bytes)
			}
			assert.Less(t, most.Funcs, int64(1100))
			assert.Less(t, most.Bytes, int64(9<<20))
			require.NoError(t, d.Close())
		})
	}
}

// Functions trickle through between the writers' turns, which must not pass for a backlog that clears.
func TestWritersWhoHoldUpTheFunctionsSeldomYield(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	synctest.Test(t, func(t *testing.T) {
		d := reclaim.New(openHeap(t))
		var turns, longCalls atomic.Int64
		var done atomic.Bool
		var bystander, writers sync.WaitGroup
		bystander.Go(func() {
			for ; !done.Load(); runtime.Gosched() {
				turns.Add(1)
			}
		})
		var mu sync.Mutex
		ran := 0
		for range 4 {
			writers.Go(func() {
				for i := 0; i < 1000 && longCalls.Load() < 20; i++ {
					mu.Lock()
					before := turns.Load()
					d.Defer(func() { mu.Lock(); ran++; mu.Unlock() })
					if turns.Load()-before > 1000 {
						longCalls.Add(1)
					}
					mu.Unlock()
				}
			})
		}
		writers.Wait()
		done.Store(true)
		bystander.Wait()
		require.NoError(t, d.Close())
		assert.LessOrEqual(t, longCalls.Load(), int64(12), "so many eighths lead from 1,024 to 4,000")
		assert.Equal(t, 4000, ran)
	})
}

func TestARaisedBoundFollowsTheBacklogDown(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	synctest.Test(t, func(t *testing.T) {
		h := openHeap(t)
		d := reclaim.New(h)
		guard := d.Enter()
		for range 8000 {
			d.Defer(func() {})
		}
		guard.Leave()
		time.Sleep(2 * time.Second)
		for range 8000 {
			d.Defer(func() {})
			require.Less(t, d.Pending().Funcs, int64(2500))
		}
		require.NoError(t, d.Close())
	})
}

// Each writer that yields is then a stalled reader to the others.
func TestWritersInsideTheirGuardsKeepTheBound(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	const each = 8
	synctest.Test(t, func(t *testing.T) {
		h := openHeap(t)
		d := reclaim.New(h)
		var writers sync.WaitGroup
		var retired atomic.Int64
		for range 8 {
			writers.Go(func() {
				for first := true; retired.Add(each) < 20_000; first = false {
					guard := d.Enter()
					if first {
						runtime.Gosched() // as if it were preempted
					}
					for range each {
						d.Retire(quarry.Make[byte](h, 4<<10))
					}
					pending := d.Pending().Bytes
					guard.Leave()
					if !assert.Less(t, pending, int64(20<<20)) {
						return
					}
				}
			})
		}
		writers.Wait()
		require.NoError(t, d.Close())
	})
}
