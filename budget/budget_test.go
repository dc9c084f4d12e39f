package budget

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/cache"
)

const gib int64 = 1 << 30

func softLimit() int64 { return debug.SetMemoryLimit(-1) }

// environment sets the runtime's limit and the cgroup's until the test ends.
func environment(t *testing.T, soft int64, memoryMax string) {
	oldLimit, oldFiles := debug.SetMemoryLimit(soft), hostFiles
	hostFiles = func() fs.FS { return tree("0::/", v2Mount, files{"cg/memory.max": memoryMax}) }
	t.Cleanup(func() {
		debug.SetMemoryLimit(oldLimit)
		hostFiles = oldFiles
	})
}

// fakeHeap has as much committed as it is told.
type fakeHeap struct{ atomic.Int64 }

func (h *fakeHeap) Stats() quarry.Stats { return quarry.Stats{Committed: h.Load(), Mapped: 1} }

var nothing = new(fakeHeap)

func TestLimitFollowsTheHeap(t *testing.T) {
	for _, c := range []struct {
		config   Config
		floor    int64
		interval time.Duration
	}{
		{Config{Total: 10 * gib}, gib, defaultInterval},
		{Config{Total: 10 * gib, Floor: 2 * gib, Interval: time.Millisecond}, 2 * gib, time.Millisecond},
	} {
		synctest.Test(t, func(t *testing.T) {
			environment(t, 3*gib, "max")
			var committed fakeHeap
			after := func(n int64) int64 {
				committed.Store(n)
				time.Sleep(c.interval)
				synctest.Wait()
				return softLimit()
			}
			committed.Store(gib)
			b, err := start(&committed, c.config)
			require.NoError(t, err)
			assert.Equal(t, 9*gib, softLimit(), "set before Start returns")
			assert.Equal(t, 6*gib, after(4*gib))
			assert.Equal(t, c.floor, after(10*gib-1))
			assert.Equal(t, c.floor, after(50*gib))
			assert.Equal(t, 10*gib, after(0))
			b.Stop()
			assert.Equal(t, 3*gib, after(gib))
		})
	}
}

func TestSourcesInOrder(t *testing.T) {
	const tenGiB = "10737418240"
	for name, c := range map[string]struct{ argument, soft, want int64 }{
		"argument":   {20 * gib, 5 * gib, 20 * gib},
		"soft limit": {0, 15 * gib, 15 * gib},
		"cgroup":     {0, unlimited, 9 * gib},
	} {
		t.Run(name, func(t *testing.T) {
			environment(t, c.soft, tenGiB)
			before, err := Detect()
			require.NoError(t, err)
			h := new(fakeHeap)
			h.Store(gib)
			b, err := start(h, Config{Total: c.argument})
			require.NoError(t, err)
			assert.Equal(t, c.want, b.Total())
			during, err := Detect()
			assert.NoError(t, err)
			assert.Equal(t, before, during)
			b.Stop()
			assert.Equal(t, c.soft, softLimit())
		})
	}
}

func TestGOMEMLIMIT(t *testing.T) {
	const setting = "1536MiB"
	if os.Getenv("GOMEMLIMIT") == setting {
		total, err := Detect()
		require.NoError(t, err)
		assert.EqualValues(t, 1536<<20, total)
		return
	}
	child := exec.Command(os.Args[0], "-test.run=^TestGOMEMLIMIT$", "-test.v")
	child.Env = append(os.Environ(), "GOMEMLIMIT="+setting)
	out, err := child.CombinedOutput()
	if _, ran := errors.AsType[*exec.ExitError](err); err != nil && !ran {
		t.Skip("cannot start a child, as under an emulator:", err)
	}
	require.NoError(t, err, "%s", out)
	assert.Contains(t, string(out), "--- PASS: TestGOMEMLIMIT")
}

func TestBadStartChangesNothing(t *testing.T) {
	environment(t, unlimited, "max")
	for want, c := range map[string]Config{
		"Total:-1":         {Total: -1},
		"Floor:-1":         {Total: gib, Floor: -1},
		"Interval:-1s":     {Total: gib, Interval: -time.Second},
		"above the total":  {Total: gib, Floor: gib + 1},
		ErrNoLimit.Error(): {},
	} {
		_, err := start(nothing, c)
		assert.ErrorContains(t, err, want)
	}
	_, err := Start(nil, Config{Total: gib})
	assert.ErrorContains(t, err, "nil")
	_, err = detect(unlimited, nil)
	assert.ErrorIs(t, err, ErrNoLimit)
	assert.EqualValues(t, int64(unlimited), softLimit())
}

func TestOneBudgetAtATime(t *testing.T) {
	environment(t, unlimited, "max")
	first, err := start(nothing, Config{Total: gib})
	require.NoError(t, err)
	_, err = start(nothing, Config{Total: 2 * gib})
	assert.ErrorIs(t, err, ErrRunning)
	first.Stop()

	second, err := start(nothing, Config{Total: 2 * gib})
	require.NoError(t, err)
	defer second.Stop()
	first.Stop()
	assert.Equal(t, 2*gib, softLimit())
}

func openHeap(t *testing.T) *quarry.Heap {
	h, err := quarry.NewHeap(quarry.Config{ReleaseAfter: -1})
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip(err)
	}
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, h.Close()) })
	return h
}

func TestRealHeap(t *testing.T) {
	environment(t, unlimited, "max")
	h := openHeap(t)
	b, err := Start(h, Config{Total: gib, Interval: time.Millisecond})
	require.NoError(t, err)
	defer b.Stop()

	const size = 64 << 20
	block, err := h.Alloc(size, 0)
	require.NoError(t, err)
	require.Eventually(t, func() bool { return softLimit() <= gib-size }, time.Minute, time.Millisecond)
	assert.Equal(t, gib-h.Stats().Committed, softLimit())
	h.Free(block)
	h.Release()
	require.Eventually(t, func() bool { return softLimit() > gib-size/2 }, time.Minute, time.Millisecond)
}

func TestSeveralHeapsAreCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		environment(t, 3*gib, "max")
		h := openHeap(t)
		c, err := cache.New(cache.Config{MaxBytes: 64 << 20})
		require.NoError(t, err)
		later := func() int64 {
			time.Sleep(defaultInterval)
			synctest.Wait()
			return softLimit()
		}

		b, err := Start(h, Config{Total: gib})
		require.NoError(t, err)
		for _, added := range []*quarry.Heap{c.Heap(), nil, h, c.Heap()} {
			b.Add(added)
		}
		quarry.Make[byte](h, 2<<20)
		require.NoError(t, c.Set("k", make([]byte, 5<<20), 0))
		own, cached := h.Stats().Committed, c.Heap().Stats().Committed
		require.Greater(t, cached, int64(5<<20))
		assert.Equal(t, gib-own-cached, later(), "each is counted once")

		require.NoError(t, c.Close())
		assert.Equal(t, gib-own, later())
		b.Stop()
		b.Add(h)
		assert.Equal(t, 3*gib, later())
	})
}

// changingFS has a memory.max that a test may change.
type changingFS struct{ memoryMax atomic.Value }

func (c *changingFS) Open(name string) (fs.File, error) {
	return tree("0::/", v2Mount, files{"cg/memory.max": c.memoryMax.Load().(string)}).Open(name)
}

func TestOnlyADetectedTotalFollowsTheCgroup(t *testing.T) {
	for _, c := range []struct {
		config       Config
		soft         int64
		told, floors []int64
	}{
		{Config{}, unlimited, []int64{9000, 900, 18_000}, []int64{90, 90, 90, 1800}},
		{Config{Floor: 1000}, unlimited, []int64{9000, 900, 18_000}, []int64{900, 900, 900, 1000}},
		{Config{Total: 5000}, unlimited, []int64{5000}, []int64{500, 500, 500, 500}},
		{Config{}, 7e9, []int64{7000}, []int64{700, 700, 700, 700}},
	} {
		synctest.Test(t, func(t *testing.T) {
			const unit = 1_000_000
			environment(t, c.soft, "max")
			var cgroup changingFS
			cgroup.memoryMax.Store("10000000000")
			hostFiles = func() fs.FS { return &cgroup }
			var full fakeHeap
			full.Store(100 * gib)
			b, err := start(&full, Config{Total: c.config.Total * unit, Floor: c.config.Floor * unit})
			require.NoError(t, err)
			var told, floors []int64
			b.Follow(nil)
			b.Follow(func(total int64) { told = append(told, total/unit) })
			for _, text := range []string{"1000000000", "junk", "max", "20000000000"} {
				synctest.Wait()
				cgroup.memoryMax.Store(text)
				time.Sleep(rereadAfter + defaultInterval)
				synctest.Wait()
				floors = append(floors, softLimit()/unit)
			}
			b.Stop()
			assert.Equal(t, c.told, told)
			assert.Equal(t, c.floors, floors)
		})
	}
}

func TestAFollowerMayStopTheBudget(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		environment(t, unlimited, "max")
		var cgroup changingFS
		cgroup.memoryMax.Store("10000000000")
		hostFiles = func() fs.FS { return &cgroup }
		b, err := start(nothing, Config{})
		require.NoError(t, err)
		b.Follow(func(total int64) {
			if total < 5*gib {
				b.Stop()
			}
		})
		cgroup.memoryMax.Store("2000000000")
		time.Sleep(time.Minute)
		assert.EqualValues(t, int64(unlimited), softLimit())
	})
}

func TestIdleMemoryGoesBackBeforeGoIsSqueezed(t *testing.T) {
	const mib = 1 << 20
	environment(t, unlimited, "max")
	h := openHeap(t)
	debug.FreeOSMemory()
	blocks := make([][]byte, 350)
	require.NoError(t, h.AllocBatch(blocks, mib, 0))
	h.FreeBatch(blocks)
	b, err := Start(h, Config{Total: 512 * mib, Interval: time.Hour})
	require.NoError(t, err)
	defer b.Stop()
	require.EqualValues(t, 350*mib, h.Stats().Committed, "Go has room enough")

	held := make([]byte, 90*mib)
	require.Eventually(t, func() bool { runtime.GC(); return softLimit() == 512*mib }, time.Minute, time.Millisecond)
	assert.Zero(t, h.Stats().Committed)
	runtime.KeepAlive(held)
}

func TestWhatAReleaseHadToLeaveGoesBackOnceItCan(t *testing.T) {
	const mib, size = 1 << 20, 512
	environment(t, unlimited, "max")
	h := openHeap(t)
	blocks := make([][]byte, 32*mib/size)
	require.NoError(t, h.AllocBatch(blocks, size, 0))
	for i := range blocks {
		if i%32 != 0 {
			h.FreeBatch(blocks[i : i+1])
		}
	}
	held := make([]byte, 40*mib)
	b, err := Start(h, Config{Total: 100 * mib, Interval: time.Millisecond})
	require.NoError(t, err)
	defer b.Stop()
	require.Greater(t, h.Stats().Committed, int64(30*mib), "each slab has a live block")

	h.FreeBatch(blocks)
	require.Eventually(t, func() bool { return h.Stats().Committed == 0 }, time.Minute, time.Millisecond)
	runtime.KeepAlive(held)
}
