package cache_test

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/cache"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

func saved(t testing.TB, c *cache.Cache) []byte {
	var b bytes.Buffer
	require.NoError(t, c.Save(&b, "v1"))
	return b.Bytes()
}

func restored(t *testing.T, maxBytes int64, snapshot []byte) *cache.Cache {
	c := open(t, maxBytes)
	require.NoError(t, c.Restore(bytes.NewReader(snapshot), "v1"))
	return c
}

func requireSame(t *testing.T, want, got *cache.Cache) {
	require.True(t, maps.EqualFunc(maps.Collect(want.All()), maps.Collect(got.All()), bytes.Equal), "%d entries, and %d", want.Len(), got.Len())
}

func TestEntriesOfEveryShapeComeBack(t *testing.T) {
	c, rng := open(t, 40*mib), testutil.Rand(t)
	requireSame(t, c, restored(t, mib, saved(t, c)))
	n := fill(t, c, 0, small, mib)
	for _, size := range []int{0, 1, 127, 128, 256*kib - 60, 256*kib - 30, 256 * kib, 512*kib - 20, 4*mib + 1, rng.IntN(mib)} {
		n++
		require.NoError(t, c.Set(keyOf(n), filler[n%100:][:size], time.Duration(n%2)*time.Hour))
		require.NoError(t, c.Set(string(filler[:size]), nil, 0))
	}
	hits := c.Stats().Hits
	stream := bytes.NewReader(slices.Concat(saved(t, c), saved(t, c)))
	assert.Equal(t, hits, c.Stats().Hits)
	for _, r := range []io.Reader{iotest.HalfReader(stream), iotest.DataErrReader(stream)} {
		again := open(t, 40*mib)
		require.NoError(t, again.Restore(r, "v1"))
		requireSame(t, c, again)
		assert.InEpsilon(t, c.Stats().Bytes, again.Stats().Bytes, 0.02)
	}
	for key, value := range restored(t, 2*mib, saved(t, c)).All() { // the largest are left out
		require.Equal(t, text(c, key), string(value))
	}
}

func TestDeadlinesAreKeptByTheWallClock(t *testing.T) {
	var snapshot []byte
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Hour)
		c := open(t, mib)
		for key, ttl := range map[string]time.Duration{"gone": 1, "minute": time.Minute + 1, "day": 24*time.Hour + 1, "ages": 1<<63 - 100, "none": 0} {
			require.NoError(t, c.Set(key, nil, ttl))
		}
		time.Sleep(time.Nanosecond)
		snapshot = saved(t, c)
		time.Sleep(time.Minute)
		c = restored(t, mib, snapshot)
		assert.ElementsMatch(t, []string{"day", "ages", "none"}, slices.Collect(maps.Keys(maps.Collect(c.All()))))
		assert.Equal(t, 3, c.Len())
		assert.Equal(t, 24*time.Hour-time.Minute, ttlOf(t, c, "day"))
		assert.Zero(t, ttlOf(t, c, "none"))
	})
	synctest.Test(t, func(t *testing.T) { // whose clock is an hour behind
		assert.Equal(t, time.Minute, ttlOf(t, restored(t, mib, snapshot), "minute"))
	})
}

func TestRestorePrefersWhatWasHotAndWhatIsThere(t *testing.T) {
	nativeOnly(t)
	c := openOnAHeap(t, 16*mib)
	end := fill(t, c, 0, small, 12*mib)
	hot := end / 30
	require.EqualValues(t, 1, share(c, end/2, end/2+hot))
	snapshot := saved(t, c)
	for range 2 { // it is hot in the next snapshot too, though nobody has read it
		snapshot = saved(t, restored(t, 16*mib, snapshot))
	}

	smaller := open(t, mib)
	require.NoError(t, smaller.Set(keyOf(end/2), []byte("newer"), 0))
	require.NoError(t, smaller.Set("unread", nil, 0))
	require.NoError(t, smaller.Restore(bytes.NewReader(snapshot), "v1"))
	assert.EqualValues(t, 1, share(smaller, end/2, end/2+hot))
	assert.Equal(t, []string{"newer", ""}, []string{text(smaller, keyOf(end/2)), text(smaller, "unread")})
	assert.Zero(t, smaller.Stats().Evictions)
	assertFull(t, smaller, mib, 96)
	fresh := open(t, mib)
	fill(t, fresh, 0, small, mib)
	assert.Greater(t, smaller.Len(), fresh.Len()*95/100)
}

// slowWriter gives other calls a turn in the middle of a Save.
type slowWriter struct {
	bytes.Buffer
	between func()
}

func (w *slowWriter) Write(b []byte) (int, error) {
	w.between()
	return w.Buffer.Write(b)
}

func TestEachLastingKeyIsSavedBesideOtherCalls(t *testing.T) {
	const lasting = 8000
	c, rng := open(t, 32*mib), testutil.Rand(t)
	setAll(t, c, small, 0, lasting, 0)
	var stop atomic.Bool
	var reader sync.WaitGroup
	reader.Go(func() {
		for n := 0; !stop.Load(); n = (n + 7) % lasting {
			has(c, keyOf(n))
			runtime.Gosched()
		}
	})
	next := lasting
	w := &slowWriter{between: func() { // tables grow, entries are replaced, and heats change
		next = fill(t, c, next, small, 200*kib)
		from := rng.IntN(lasting - 500)
		setAll(t, c, small, from, from+500, 0)
	}}
	require.NoError(t, c.Save(w, "v1"))
	stop.Store(true)
	reader.Wait()
	assert.EqualValues(t, 1, share(restored(t, 32*mib, w.Bytes()), 0, lasting))
	for range 20 {
		assert.Equal(t, 1, bytes.Count(w.Bytes(), []byte(keyOf(1 + rng.IntN(lasting-1))[:12]+"\x00\x00\x00\x00")))
	}
}

type failingWriter struct {
	left int
	fail func() error
}

func (w *failingWriter) Write(b []byte) (int, error) {
	if w.left--; w.left < 0 {
		return 0, w.fail()
	}
	return len(b), nil
}

func TestASaveThatFailsHoldsNothing(t *testing.T) {
	c, full := open(t, 8*mib), errors.New("no space")
	fill(t, c, 0, small, mib)
	require.NoError(t, c.Set("large", filler[:mib], 0))
	for n := range 12 {
		require.ErrorIs(t, c.Save(&failingWriter{n, func() error { return full }}, "v1"), full)
		require.ErrorIs(t, c.Save(&failingWriter{n, func() error { return nil }}, "v1"), io.ErrShortWrite)
		require.Panics(t, func() { _ = c.Save(&failingWriter{n, func() error { panic(full) }}, "v1") })
	}
	require.ErrorContains(t, c.Save(io.Discard, strings.Repeat("v", mib)), "version")
	requireSame(t, c, restored(t, 8*mib, saved(t, c)))

	var closer sync.WaitGroup
	w := &slowWriter{between: sync.OnceFunc(func() {
		closer.Go(func() { assert.NoError(t, c.Close()) })
		for c.Len() != 0 {
			runtime.Gosched()
		}
	})}
	require.ErrorIs(t, c.Save(w, "v1"), cache.ErrClosed)
	closer.Wait()
	assert.ErrorIs(t, open(t, mib).Restore(w, "v1"), cache.ErrSnapshotDamaged)
	assert.ErrorIs(t, c.Restore(w, "v1"), cache.ErrClosed)
}

func TestSaveTakesConstantMemory(t *testing.T) {
	nativeOnly(t)
	c := openOnAHeap(t, 64*mib)
	fill(t, c, 0, small, 24*mib)
	require.NoError(t, c.Set("large", filler[:8*mib], 0))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	require.NoError(t, c.Save(io.Discard, ""))
	runtime.ReadMemStats(&after)
	assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(2*mib))
}

func TestAnyDamageIsNamedAndNoneIsStored(t *testing.T) {
	c := open(t, mib)
	setAll(t, c, sizes{0, 30}, 0, 6, time.Hour)
	share(c, 0, 3)
	whole, target := saved(t, c), open(t, mib)
	refused := func(snapshot []byte, cause string) {
		err := target.Restore(bytes.NewReader(snapshot), "v1")
		require.ErrorIs(t, err, cache.ErrSnapshotDamaged)
		require.ErrorContains(t, err, cause)
		for key, value := range target.All() {
			require.Equal(t, text(c, key), string(value))
		}
		target.Clear()
	}
	for i := range whole {
		refused(whole[:i], "cut short")
		flipped := slices.Clone(whole)
		flipped[i] ^= 1 << (i % 8)
		refused(flipped, map[bool]string{true: "other kind of file", false: "checksum"}[i < 8])
	}
	for _, foreign := range []string{"k", "key\tvalue\n", "\x1f\x8b\x08 and so on, for a while"} {
		refused([]byte(foreign), "other kind of file")
	}

	err := target.Restore(bytes.NewReader(whole), "v2")
	assert.ErrorIs(t, err, cache.ErrSnapshotVersion)
	assert.Regexp(t, `"v1".*"v2"`, err)
	assert.ErrorIs(t, target.Restore(iotest.ErrReader(io.ErrClosedPipe), "v1"), io.ErrClosedPipe)
	assert.Zero(t, target.Len())
}
