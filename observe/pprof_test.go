package observe_test

import (
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/observe"
)

func serve(t *testing.T, h *quarry.Heap) string {
	server := httptest.NewServer(observe.ProfileHandler(h))
	t.Cleanup(server.Close)
	return server.URL + "/debug/pprof/quarry"
}

// top has "go tool pprof" fetch a profile, and returns the amounts that are not
// zero, by the function that made the allocation.
func top(t *testing.T, url, sampleType string) map[string]float64 {
	args := []string{"tool", "pprof", "-top", "-nodefraction=0"}
	if sampleType != "inuse_space" { // which must be the default
		args = append(args, "-sample_index="+sampleType)
	}
	if strings.HasSuffix(sampleType, "_space") {
		args = append(args, "-unit=B")
	}
	out, err := goTool(t, append(args, url)...)
	require.NoError(t, err, out)
	require.Contains(t, out, "Type: "+sampleType)
	_, table, found := strings.Cut(out, "cum%\n")
	require.True(t, found, out)

	flat := map[string]float64{}
	for line := range strings.Lines(table) {
		f := strings.Fields(line)
		n, err := strconv.ParseFloat(strings.TrimSuffix(f[0], "B"), 64)
		require.NoError(t, err, line)
		if n != 0 {
			flat[strings.TrimPrefix(f[5], "github.com/quarry-alloc/quarry/observe_test.")] = n
		}
	}
	return flat
}

// The call sites of the workloads. Each reaches the heap in a different way.

func viaNew(a quarry.Allocator, _ int) []byte { return quarry.New[[64]byte](a)[:] }

func viaMake(a quarry.Allocator, size int) []byte { return quarry.Make[byte](a, size) }

func viaAlloc(a quarry.Allocator, size int) []byte {
	b, _ := a.Alloc(size, 0)
	return b
}

func viaRealloc(a quarry.Allocator, size int) []byte {
	b, _ := a.Realloc(nil, size, 0)
	return b
}

// A site allocates count blocks of size bytes, and keeps one in every keep.
type site struct {
	name              string
	alloc             func(quarry.Allocator, int) []byte
	size, count, keep int
}

// check runs the sites in turn, and compares pprof's figures with the truth.
func check(t *testing.T, rate int, tolerance float64, sites ...site) {
	h := newHeap(t, rate)
	truth := map[string]map[string]float64{"alloc_objects": {}, "alloc_space": {}, "inuse_objects": {}, "inuse_space": {}}
	count := func(kind string, s site, blocks int) {
		truth[kind+"_objects"][s.name] = float64(blocks)
		truth[kind+"_space"][s.name] = float64(blocks) * float64(s.size)
	}
	const rounds = 10
	for range rounds {
		for _, s := range sites {
			for i := range s.count / rounds {
				if b := s.alloc(h, s.size); s.keep == 0 || i%s.keep != 0 {
					h.Free(b)
				}
			}
		}
	}
	for _, s := range sites {
		count("alloc", s, s.count)
		if s.keep != 0 {
			count("inuse", s, s.count/s.keep)
		}
	}

	url := serve(t, h)
	for sampleType, want := range truth {
		got := top(t, url, sampleType)
		assert.Len(t, got, len(want), "%s: %v", sampleType, got)
		for name, amount := range want {
			assert.InEpsilon(t, amount, got[name], tolerance, "%s of %s", sampleType, name)
			t.Logf("%s of %s: %+.1f%%", sampleType, name, (got[name]/amount-1)*100)
		}
	}
}

// Every figure rests on 3,600 samples or more, so 10% is six standard errors.
func TestPprofIsWithinTenPercent(t *testing.T) {
	check(t, 8<<10, 0.10,
		site{"viaNew", viaNew, 64, 1_000_000, 2},
		site{"viaMake", viaMake, 1024, 100_000, 0},
		site{"viaAlloc", viaAlloc, 8 << 10, 24_000, 4},
		site{"viaRealloc", viaRealloc, 1 << 20, 200, 10})
}

func TestPprofIsWithinTenPercentAtTheUsualRate(t *testing.T) {
	check(t, 512<<10, 0.10,
		site{"viaAlloc", viaAlloc, 4 << 10, 500_000, 0},
		site{"viaRealloc", viaRealloc, 256 << 10, 10_000, 0},
		site{"viaMake", viaMake, 40 << 20, 10, 1})
}

func TestPprofIsExactAtRateOne(t *testing.T) {
	check(t, 1, 0,
		site{"viaNew", viaNew, 64, 1000, 4},
		site{"viaAlloc", viaAlloc, 16, 50, 1},
		site{"viaMake", viaMake, 256 << 10, 20, 2})
}

func TestProfileFollowsResizedBlocks(t *testing.T) {
	h := newHeap(t, 1)
	sizes := []int{100, 5000, 2 << 20, 3 << 20, 1 << 20, 33 << 20, 70 << 20, 40 << 20, 10, 0}
	for last := range sizes { // leave a block at each step of the way
		var b []byte
		for _, size := range sizes[:last+1] {
			var err error
			b, err = h.Realloc(b, size, 0)
			require.NoError(t, err)
		}
	}
	want := map[string]float64{t.Name(): float64(h.Stats().InUse)}
	assert.Equal(t, want, top(t, serve(t, h), "inuse_space"))
}

func TestPprofSaysWhyThereIsNoProfile(t *testing.T) {
	off := newHeap(t, 0)
	assert.Equal(t, http.StatusNotFound, get(observe.ProfileHandler(off), "/").Code)
	out, err := goTool(t, "tool", "pprof", "-top", serve(t, off))
	assert.Error(t, err)
	assert.Contains(t, out, "ProfileRate")

	out, err = goTool(t, "tool", "pprof", "-top", "-seconds=1", serve(t, newHeap(t, 1)))
	assert.Error(t, err)
	assert.Contains(t, out, "-base")
}
