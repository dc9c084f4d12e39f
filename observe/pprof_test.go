package observe_test

import (
	"context"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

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

	out, err = goTool(t, "tool", "pprof", "-top", serve(t, newHeap(t, 1))+"?seconds=soon")
	assert.Error(t, err)
	assert.Contains(t, out, "whole number")
	for _, query := range []string{"seconds=0", "seconds=-1", "seconds=1.5", "seconds=99999999999", "seconds=1&debug=1"} {
		assert.Equal(t, http.StatusBadRequest, get(observe.ProfileHandler(newHeap(t, 1)), "/?"+query).Code, query)
	}
}

// locations returns the address of each line in a profile, as pprof reads them.
func locations(t *testing.T, url string) map[string]string {
	out, err := goTool(t, "tool", "pprof", "-raw", url)
	require.NoError(t, err, out)
	addresses := map[string]string{}
	for _, match := range regexp.MustCompile(`(?m)^ *\d+: (0x[0-9a-f]+) M=2 (.+)$`).FindAllStringSubmatch(out, -1) {
		addresses[match[2]] = match[1]
	}
	return addresses
}

func TestEachLocationHasAnAddressOfItsOwn(t *testing.T) {
	var scrapes [2]map[string]string
	for i, sites := range [][]func(quarry.Allocator, int) []byte{{viaAlloc, viaMake}, {viaRealloc, viaMake, viaNew, viaAlloc}} {
		h := newHeap(t, 1)
		for _, alloc := range sites {
			alloc(h, 100)
		}
		scrapes[i] = locations(t, serve(t, h))
	}
	require.GreaterOrEqual(t, len(scrapes[0]), 4)
	assert.Subset(t, scrapes[1], scrapes[0])
	distinct := slices.Compact(slices.Sorted(maps.Values(scrapes[1])))
	assert.Len(t, distinct, len(scrapes[1]))
	assert.NotContains(t, distinct, "0x0")
}

func TestWeblistShowsTheSource(t *testing.T) {
	h := newHeap(t, 1)
	viaMake(h, 100)
	self, err := os.Executable()
	require.NoError(t, err)
	for _, binary := range [][]string{nil, {self}} {
		page := filepath.Join(t.TempDir(), "list.html")
		out, err := goTool(t, slices.Concat([]string{"tool", "pprof", "-weblist=viaMake", "-output=" + page}, binary, []string{serve(t, h)})...)
		require.NoError(t, err, out)
		html, err := os.ReadFile(page)
		require.NoError(t, err)
		assert.Contains(t, string(html), "return quarry.Make[byte](a, size)")
		assert.Contains(t, string(html), filepath.Base(self), "the caption")
	}
}

// waiting is a request's context, which runs a function once the handler has begun to wait.
type waiting struct {
	context.Context
	meanwhile func()
}

func (w waiting) Done() <-chan struct{} {
	w.meanwhile()
	return w.Context.Done()
}

func TestSecondsGivesTheChange(t *testing.T) {
	h := newHeap(t, 1)
	viaNew(h, 0)
	freed := viaMake(h, 4096)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		observe.ProfileHandler(h).ServeHTTP(w, r.WithContext(waiting{r.Context(), func() {
			h.Free(freed)
			viaAlloc(h, 1024)
		}}))
	}))
	server.Config.WriteTimeout = 900 * time.Millisecond
	server.Start()
	defer server.Close()
	assert.Equal(t, map[string]float64{"viaMake": -4096, "viaAlloc": 1024}, top(t, server.URL+"/quarry?seconds=1", "inuse_space"))

	ended, cancel := context.WithCancel(t.Context())
	cancel()
	response := httptest.NewRecorder()
	observe.ProfileHandler(h).ServeHTTP(response, httptest.NewRequestWithContext(ended, http.MethodGet, "/?seconds=3600", nil))
	assert.Equal(t, http.StatusRequestTimeout, response.Code)
}

func TestDebugGivesTextThatPprofReads(t *testing.T) {
	h := newHeap(t, 1)
	viaAlloc(h, 2<<20)
	viaMake(h, 16<<20)
	h.Free(viaRealloc(h, 1<<20))
	response := get(observe.ProfileHandler(h), "/?debug=1")
	assert.Contains(t, response.Header().Get("Content-Type"), "text/plain")
	assert.Regexp(t, `^heap profile: 2: 18874368 \[3: 19922944\] @ heap/2\n1: 16777216 \[1: 16777216\] @ 0x.*\n#\t0x\w+\t\S+viaMake\+`, response.Body.String())
	out, err := goTool(t, "tool", "pprof", "-top", "-symbolize=none", "-unit=B", serve(t, h)+"?debug=1")
	require.NoError(t, err, out)
	assert.Contains(t, out, "of 18874368B total")
}
