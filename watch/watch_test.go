package watch_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"os"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/cache"
	"github.com/quarry-alloc/quarry/container"
	"github.com/quarry-alloc/quarry/internal/testutil"
	"github.com/quarry-alloc/quarry/watch"
)

var sizes = []int{1, 16, 100, 1000, 4096, 5000, 32 << 10, 100 << 10, 600 << 10, 3 << 20}

func TestReadsAreCaughtWhereTheyShouldBe(t *testing.T) {
	expected, err := strconv.ParseBool(os.Getenv("QUARRY_EXPECT_TRAP"))
	if err != nil {
		t.Skip("QUARRY_EXPECT_TRAP is not set to true or false")
	}
	require.Equal(t, expected, watchHeap(t, watch.Start, openHeap(t, quarry.Config{}), 0).watcher.CatchesReads())
}

func TestAnAccessIsReportedAndGoesOn(t *testing.T) {
	rng := testutil.Rand(t)
	for _, size := range sizes {
		for _, kind := range []watch.Kind{watch.Read, watch.Write} {
			w, at := trapping(t), rng.IntN(size)
			b := w.sample(t, size, 0)
			b[at] = 42
			release(w.Heap, b)
			done := make(chan byte)
			go func() {
				if kind == watch.Write {
					poke(b, at)
				}
				done <- peek(b, at)
			}()
			require.Equal(t, map[watch.Kind]byte{watch.Read: 42, watch.Write: 1}[kind], <-done)

			r := w.only(t)
			requireKind(t, kind, r)
			assert.Equal(t, []int{size, at}, []int{r.Size, r.Offset})
			assert.Equal(t, []string{map[watch.Kind]string{watch.Read: "peek", watch.Write: "poke"}[kind], "func1"}, names(r.Access))
			assert.Equal(t, []string{"MustAlloc", "sample", t.Name(), "tRunner"}, names(r.Allocation))
			assert.Equal(t, []string{"release", t.Name(), "tRunner"}, names(r.Free))
			assert.Regexp(t, fmt.Sprintf(`(?s)^%s at offset %d of a block of %d bytes\n.*accessed at:.*helpers_test.go:\d+.*allocated at:.*sample.*freed at:.*release`, r.Kind, at, size), r.String())
			assert.Equal(t, []int64{1, 1}, []int64{w.Stats().Caught, w.Stats().Bugs})
		}
	}
}

//go:noinline
func copyOut(b []byte) []byte { return append(make([]byte, 0, len(b)), b...) }

//go:noinline
func peekAfterACall(b []byte) byte { return peek([]byte{1}, 0) + b[0] }

func TestTheStackOfAnAccessIsWhole(t *testing.T) {
	for _, c := range []struct {
		want   string
		access func([]byte)
	}{
		{"memmove (slicecopy )?copyOut func1", func(b []byte) { copyOut(b) }},
		{"peekAfterACall func2", func(b []byte) { peekAfterACall(b) }},
	} {
		w := trapping(t)
		b := w.sample(t, 300, 0)
		w.Free(b)
		c.access(b)
		assert.Regexp(t, "^"+c.want+" "+t.Name()+" tRunner$", strings.Join(names(w.only(t).Access), " "))
	}
}

func TestPoisonShowsAWrite(t *testing.T) {
	rng := testutil.Rand(t)
	for _, size := range sizes {
		w, at := watchHeap(t, watch.StartPoisoning, openHeap(t, quarry.Config{}), everyBlock), rng.IntN(size)
		b := w.sample(t, size, 0)
		release(w.Heap, b)
		require.EqualValues(t, 0xdb, peek(b, at))
		poke(b, at)
		r := w.only(t)
		assert.Equal(t, []any{watch.Write, size, at, 0}, []any{r.Kind, r.Size, r.Offset, len(r.Access)})
		assert.Equal(t, "release", names(r.Free)[0])
		assert.Contains(t, r.String(), "its stack is not known")
	}
}

func TestAReportComesWhileNothingElseHappens(t *testing.T) {
	for name, start := range modes {
		t.Run(name, func(t *testing.T) {
			w := watchHeap(t, start, openHeap(t, quarry.Config{}), 0)
			b := w.sample(t, 64, 0)
			w.Free(b)
			poke(b, 3)
			require.Eventually(t, func() bool { return len(w.watcher.Reports()) == 1 }, time.Minute, time.Millisecond)
		})
	}
}

func TestABlockThatMovesIsFreed(t *testing.T) {
	for _, size := range sizes {
		w := trapping(t)
		b := w.sample(t, size, 0)
		testutil.Paint(b, 7)
		moved, err := w.Realloc(b, 2*size+100, 0)
		require.NoError(t, err)
		require.True(t, testutil.Painted(moved[:size], 7))
		require.Empty(t, w.watcher.Reports())
		peek(b, 0)
		assert.Equal(t, t.Name(), names(w.only(t).Free)[0])
	}

	testutil.NeedSmallPages(t) // or there is no room for so many samples
	w := trapping(t)
	blocks := make([][]byte, 600)
	for i := range blocks {
		blocks[i] = w.sample(t, 1000, 0)
		testutil.Paint(blocks[i], byte(i))
	}
	for i := range blocks {
		if i%10 != 0 {
			w.Free(blocks[i])
		}
	}
	w.Release()
	moves := 0
	for i := 0; i < len(blocks); i += 10 {
		b, moved := w.Relocate(blocks[i])
		require.True(t, testutil.Painted(b, byte(i)))
		if moved {
			peek(blocks[i], 0)
			moves++
		}
	}
	w.only(t)
	require.Greater(t, moves, 30)
	require.EqualValues(t, moves, w.watcher.Reports()[0].Count)
}

func TestASecondFreeNamesBoth(t *testing.T) {
	for name, start := range modes {
		t.Run(name, func(t *testing.T) {
			w := watchHeap(t, start, openHeap(t, quarry.Config{}), everyBlock)
			b := w.sample(t, 100, 0)
			require.ErrorContains(t, testutil.PanicOf(func() { w.Free(b[8:]) }), "interior")
			require.ErrorContains(t, testutil.PanicOf(func() { openHeap(t, quarry.Config{}).Free(b) }), "foreign")
			release(w.Heap, b)
			require.Zero(t, w.UsableSize(b))
			err := testutil.PanicOf(func() { w.Free(b) })
			require.ErrorIs(t, err, quarry.ErrInvalidFree)
			assert.Regexp(t, `(?s)double free.*freed again at:.*PanicOf.*first freed at:.*release`, err.Error())
			r := w.only(t)
			assert.Equal(t, watch.DoubleFree, r.Kind)
			assert.Regexp(t, `(?s)^double free of a block of 100 bytes.*freed again at:.*PanicOf.*allocated at:.*first freed at:.*release`, r.String())
			assert.Zero(t, w.Stats().InUse)
		})
	}
}

func TestOneBugIsOneReport(t *testing.T) {
	w := trapping(t)
	for i := range 900 {
		b := w.sample(t, 1+i, 0)
		if w.Free(b); i%3 == 0 {
			poke(b, 0)
		} else {
			_ = bytes.IndexByte(b, 1) // its way depends on the length
		}
	}
	require.Len(t, w.stop(), 2)
	reports := w.watcher.Reports()
	assert.ElementsMatch(t, []int64{300, 600}, []int64{reports[0].Count, reports[1].Count})
	assert.Equal(t, []int64{900, 2}, []int64{w.Stats().Caught, w.Stats().Bugs})
}

func TestAValueKeptFromAView(t *testing.T) {
	c, err := cache.New(cache.Config{MaxBytes: 8 << 20})
	require.NoError(t, err)
	defer c.Close()
	if c.Heap() == nil {
		t.Skip("no heap on this platform")
	}
	w := watchHeap(t, watch.Start, c.Heap(), 0)
	if !w.watcher.CatchesReads() {
		t.Skip("this build only poisons")
	}
	var kept []byte
	require.NoError(t, c.Set("key", []byte("value"), 0))
	c.View("key", func(value []byte) { kept = value })
	c.Delete("key")
	peek(kept, 0)
	assert.Subset(t, names(w.only(t).Free), []string{"Delete", t.Name()})
}

func TestBugsThatMeetInQuarryStayApartAndInOrder(t *testing.T) {
	w, keys := trapping(t), container.NewBytesMap(quarry.GoHeap())
	defer keys.Free()
	for range 3 {
		first, second := w.sample(t, 30, 0), w.sample(t, 31, 0)
		testutil.FreeAll(w, [][]byte{first, second})
		require.NoError(t, keys.Put(first, nil))
		require.NoError(t, keys.Put(second, nil))
	}
	require.Len(t, w.stop(), 2)
	assert.Equal(t, []int{30, 31}, []int{w.reports[0].Size, w.reports[1].Size})
}

// Each request frees its buffer, and keeps a small entry for good.
func TestSmallLastingBlocksDoNotEndTheSampling(t *testing.T) {
	w := watchHeap(t, watch.Start, openHeap(t, quarry.Config{}), 20_000)
	for deadline := time.Now().Add(time.Minute); w.Stats().Watched < 4000; time.Sleep(time.Millisecond) {
		require.True(t, time.Now().Before(deadline), "%+v", w.Stats())
		for range 100 {
			buffer := testutil.MustAlloc(t, w.Heap, 16<<10, 0)
			testutil.MustAlloc(t, w.Heap, 32, 0)
			w.Free(buffer)
		}
	}
}

func TestTheDefaultHeapLogsThroughSlog(t *testing.T) {
	h, ok := quarry.Default().(*quarry.Heap)
	if !ok {
		t.Skip("no heap on this platform")
	}
	var log bytes.Buffer
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(slog.New(slog.NewTextHandler(&log, nil)))
	quarry.FreeSlice(nil, new(quarry.Make[byte](nil, 8))) // so that this P has a long countdown

	w, err := watch.Start(h, watch.Config{})
	require.NoError(t, err)
	b := quarry.Make[byte](nil, 8) // the very first is sampled
	h.Free(b)
	poke(b, 0)
	w.Stop()
	assert.Regexp(t, `level=ERROR msg="quarry/watch: (write|use) after free" at=\S+_test.go:\d+ report=.*freed at`, log.String())
}

func TestStartRefusesWhatItCannotWatch(t *testing.T) {
	h := openHeap(t, quarry.Config{})
	for want, start := range map[string]func() (*watch.Watcher, error){
		"no heap":  func() (*watch.Watcher, error) { return watch.Start(nil, watch.Config{}) },
		"NewHeap":  func() (*watch.Watcher, error) { return watch.Start(new(quarry.Heap), watch.Config{}) },
		"negative": func() (*watch.Watcher, error) { return watch.Start(h, watch.Config{SamplesPerSecond: -1}) },
	} {
		_, err := start()
		require.ErrorContains(t, err, want)
	}
	w := watchHeap(t, watch.Start, h, everyBlock)
	_, err := watch.Start(h, watch.Config{})
	require.ErrorContains(t, err, "already")

	// A block outlives its watcher, and the next one takes it over.
	b := w.sample(t, 40, 0)
	w.stop()
	h.Free(testutil.MustAlloc(t, h, 40, 0))
	require.EqualValues(t, 1, h.Stats().Watched)
	w = watchHeap(t, watch.Start, h, 0)
	h.Free(b)
	poke(b, 0)

	require.NoError(t, h.Close())
	w.only(t)
	_, err = watch.Start(h, watch.Config{})
	require.ErrorIs(t, err, quarry.ErrClosed)
}

func TestReportMayStopOrLeave(t *testing.T) {
	for _, end := range []func(*quarry.Heap, *watch.Watcher){
		func(_ *quarry.Heap, w *watch.Watcher) { w.Stop() },
		func(h *quarry.Heap, _ *watch.Watcher) { _ = h.Close() },
		func(*quarry.Heap, *watch.Watcher) { runtime.Goexit() },
	} {
		h, watchers, called := openHeap(t, quarry.Config{}), make(chan *watch.Watcher, 1), make(chan bool)
		w, err := watch.Start(h, watch.Config{Report: func(watch.Report) {
			defer close(called)
			end(h, <-watchers)
		}})
		require.NoError(t, err)
		watchers <- w
		b := (&watched{Heap: h}).sample(t, 8, 0)
		h.Free(b)
		poke(b, 0)
		<-called
		w.Stop()
	}
}

func TestCrash(t *testing.T) {
	if emulated {
		t.Skip("the emulator cannot start a copy of the test")
	}
	for _, procs := range []int{1, 2} {
		t.Run(fmt.Sprint(procs), func(t *testing.T) {
			out, err := testutil.InChild(t, func() {
				runtime.GOMAXPROCS(procs)
				h := openHeap(t, quarry.Config{})
				w, err := watch.Start(h, watch.Config{Crash: true, Report: func(watch.Report) { fmt.Println("reported") }})
				require.NoError(t, err)
				b := (&watched{Heap: h}).sample(t, 8, 0)
				h.Free(b)
				defer func() { _ = recover() }()
				if procs == 1 { // which the watcher cannot have while the copy waits
					copy(b, os.Args[0])
				} else if poke(b, 0); w.CatchesReads() {
					fmt.Println("went on")
				}
				time.Sleep(time.Minute)
			})
			require.Error(t, err)
			assert.Regexp(t, `(?s)reported.*panic: quarry/watch: write after free at offset \d.*allocated at`, out)
			assert.NotContains(t, out, "went on")
		})
	}
}

// The race detector cannot see this one.
func TestAStringThatIsReadAfterItsFree(t *testing.T) {
	w := trapping(t)
	s, err := quarry.CloneString(w.Heap, "granite")
	require.NoError(t, err)
	kept := s
	quarry.FreeString(w.Heap, &s)
	require.Equal(t, "GRANITE", strings.ToUpper(kept))
	assert.Equal(t, []string{"ToUpper", t.Name(), "tRunner"}, names(w.only(t).Access))
}
