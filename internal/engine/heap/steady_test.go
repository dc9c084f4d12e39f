//go:build quarryhooks

package heap_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/base/hook"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// load is bursts of calls, with a pause after each.
type load struct {
	live, least, most int
	replaced          int // in each burst; 0 to allocate all the blocks and free them again
	pause             time.Duration
}

// player runs a load on one goroutine, which may wake on either of two Ps.
type player struct {
	load
	*heap.Heap
	t      *testing.T
	rng    *rand.Rand
	p      int
	moves  bool
	blocks [][]byte
}

const releaseAfter = 2 * time.Second

func play(t *testing.T, l load, moves bool, script func(*player)) {
	synctest.Test(t, func(t *testing.T) {
		p := &player{load: l, t: t, rng: testutil.Rand(t), moves: moves, blocks: make([][]byte, l.live)}
		hook.Pin, hook.Unpin, hook.AwaitUnpin = func() int { return p.p }, func() {}, func() {}
		t.Cleanup(func() { hook.Pin, hook.Unpin, hook.AwaitUnpin = nil, nil, nil })
		p.Heap = openHeap(t, heap.Config{ReleaseAfter: releaseAfter})
		for i := range p.blocks {
			p.replace(i)
		}
		script(p)
	})
}

func (p *player) replace(i int) {
	p.Free(p.blocks[i])
	p.blocks[i] = testutil.MustAlloc(p.t, p.Heap, p.least+p.rng.IntN(p.most-p.least+1), 0)
}

func (p *player) run(d time.Duration) {
	for end := time.Now().Add(d); time.Now().Before(end); time.Sleep(p.pause) {
		if synctest.Wait(); p.moves {
			p.p = p.rng.IntN(2)
		}
		for range p.replaced {
			p.replace(p.rng.IntN(p.live))
		}
		if p.replaced == 0 {
			for i := range p.blocks {
				p.replace(i)
			}
			p.FreeBatch(p.blocks)
		}
	}
}

var levelLoads = map[string]load{
	"bursts":     {64, 4 * kib, 256 * kib, 200, 50 * time.Millisecond},
	"surges":     {64, 4 * kib, 256 * kib, 3000, 700 * time.Millisecond},
	"many":       {600, 4 * kib, 256 * kib, 200, 50 * time.Millisecond},
	"small":      {20_000, 16, 1000, 500, 100 * time.Millisecond},
	"hollowable": {1000, 2000, 16_000, 200, 50 * time.Millisecond},
	"waves":      {300, 4 * kib, 256 * kib, 0, 800 * time.Millisecond},
	"slow waves": {300, 4 * kib, 256 * kib, 0, 1300 * time.Millisecond}, // a sweep's period is 1 s
	"huge":       {2, 48 * mib, 48 * mib, 0, 400 * time.Millisecond},
}

func TestALevelLoadStopsCallingTheOS(t *testing.T) {
	for name, l := range levelLoads {
		for _, moves := range []bool{false, true} {
			t.Run(fmt.Sprint(name, " moves=", moves), func(t *testing.T) {
				play(t, l, moves, func(p *player) {
					p.run(8 * releaseAfter)
					// Chance may yet take the heap to a new peak, which costs a few calls once.
					quiet := 0
					for range 20 {
						before := p.Stats().Syscalls
						if p.run(releaseAfter / 2); p.Stats().Syscalls == before {
							quiet++
						}
					}
					require.GreaterOrEqual(t, quiet, 17, "periods out of 20 with no system call")

					p.run(p.pause)
					p.FreeBatch(p.blocks)
					time.Sleep(releaseAfter*3/2 + time.Millisecond)
					require.Zero(t, p.Stats().Committed, "once the load has stopped")
				})
			})
		}
	}
}

func TestASpikeGoesBackBesideALevelLoad(t *testing.T) {
	for _, name := range []string{"bursts", "small"} {
		for _, size := range []int{1000, 100 * kib, 3 * mib} {
			play(t, levelLoads[name], false, func(p *player) {
				p.run(2 * releaseAfter)
				level := p.Stats().Committed
				testutil.FreeAll(p.Heap, allocMany(p.t, p.Heap, 48*mib/size, size))
				p.run(releaseAfter*3/2 + p.pause)
				require.Less(p.t, p.Stats().Committed, level+4*mib, "%s, and a spike of size %d", name, size)
			})
		}
	}
}

func TestAModestSpikeGoesBackLater(t *testing.T) {
	play(t, load{100, mib, mib, 0, 700 * time.Millisecond}, false, func(p *player) {
		testutil.FreeAll(p.Heap, allocMany(p.t, p.Heap, 150, mib))
		p.run(6 * releaseAfter)
		require.Less(p.t, p.Stats().Committed, int64(110*mib))
	})
}

func TestAnIdlePDoesNotKeepSlabsBesideATrickle(t *testing.T) {
	for _, n := range []int{50_000, 100_000} {
		play(t, load{n, 16, 515, 0, 0}, false, func(p *player) {
			p.rng.Shuffle(n, func(i, j int) { p.blocks[i], p.blocks[j] = p.blocks[j], p.blocks[i] })
			testutil.FreeAll(p.Heap, p.blocks)
			p.p, p.load, p.blocks = 1, load{1, 64, 64, 1, 300 * time.Millisecond}, [][]byte{nil}
			p.run(releaseAfter*3/2 + p.pause)
			require.Less(p.t, p.Stats().Committed, int64(mib))
		})
	}
}
