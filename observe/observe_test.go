package observe_test

import (
	"compress/gzip"
	"encoding/json"
	"errors"
	"expvar"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/cache"
	"github.com/quarry-alloc/quarry/observe"
)

func newHeap(tb testing.TB, profileRate int) *quarry.Heap {
	h, err := quarry.NewHeap(quarry.Config{ProfileRate: profileRate, ReleaseAfter: -1})
	if errors.Is(err, errors.ErrUnsupported) {
		tb.Skip(err)
	}
	require.NoError(tb, err)
	tb.Cleanup(func() { assert.NoError(tb, h.Close()) })
	return h
}

func get(handler http.Handler, target string) *httptest.ResponseRecorder {
	response := httptest.NewRecorder()
	handler.ServeHTTP(response, httptest.NewRequest(http.MethodGet, target, nil))
	return response
}

// goTool runs the go command, and returns all that it prints.
func goTool(t *testing.T, args ...string) (string, error) {
	if _, err := exec.LookPath("go"); err != nil {
		t.Skip(err)
	}
	cmd := exec.Command("go", args...)
	// A test binary for another architecture still needs the host's tools.
	cmd.Env = append(os.Environ(), "GOOS=", "GOARCH=", "PPROF_TMPDIR="+t.TempDir())
	out, err := cmd.CombinedOutput()
	return string(out), err
}

func TestVar(t *testing.T) {
	h := newHeap(t, 0)
	var vars expvar.Map
	vars.Set("quarry", observe.Var(h))
	assert.Contains(t, vars.String(), `"Classes":[]`)

	for range 10 {
		quarry.Make[byte](h, 64)
	}
	var got struct {
		Quarry struct {
			quarry.Stats
			Classes []quarry.ClassStats
		}
	}
	require.NoError(t, json.Unmarshal([]byte(vars.String()), &got))
	assert.Equal(t, h.Stats(), got.Quarry.Stats)
	require.Len(t, got.Quarry.Classes, 1)
	assert.Contains(t, h.ClassStats(), got.Quarry.Classes[0])
	assert.EqualValues(t, 10, got.Quarry.Classes[0].Live)
}

func TestDump(t *testing.T) {
	h := newHeap(t, 0)
	for range 32 {
		quarry.Make[byte](h, 64)
	}
	response := get(observe.DumpHandler(h), "/")
	assert.Equal(t, "text/plain; charset=utf-8", response.Header().Get("Content-Type"))
	assert.Regexp(t, `(?m)^in use +2.0 KiB`, response.Body.String())
	assert.Regexp(t, `(?m)^ +64 +32 +\d+ +\d+ +2.0 KiB$`, response.Body.String())

	r, w := io.Pipe()
	require.NoError(t, r.Close())
	assert.ErrorIs(t, observe.Dump(w, h), io.ErrClosedPipe)
}

func TestReadingBesideABusyHeap(t *testing.T) {
	h := newHeap(t, 4096)
	var stop atomic.Bool
	var g errgroup.Group
	for range 2 {
		g.Go(func() error {
			var live [64][]byte
			for i := 0; !stop.Load(); i++ {
				h.Free(live[i%len(live)])
				live[i%len(live)] = quarry.Make[byte](h, 1+i*37%5000)
			}
			return nil
		})
	}
	for range 20 {
		assert.Equal(t, http.StatusOK, get(observe.ProfileHandler(h), "/").Code)
		assert.NotRegexp(t, `-\d`, get(observe.DumpHandler(h), "/").Body.String())
		assert.True(t, json.Valid([]byte(observe.Var(h).String())))
	}
	stop.Store(true)
	require.NoError(t, g.Wait())
}

// A scrape may arrive while the program shuts down.
func TestReadingAClosedHeap(t *testing.T) {
	h := newHeap(t, 1)
	quarry.Make[byte](h, 64)
	require.NoError(t, h.Close())
	assert.Contains(t, get(observe.DumpHandler(h), "/").Body.String(), "in use")
	assert.True(t, json.Valid([]byte(observe.Var(h).String())))
	assert.NotEmpty(t, get(observe.ProfileHandler(h), "/").Body.Bytes())
}

func TestImportRegistersNoRoutes(t *testing.T) {
	out, err := goTool(t, "list", "-deps", ".")
	require.NoError(t, err, out)
	imports := strings.Fields(out)
	assert.Contains(t, imports, "net/http")
	assert.NotContains(t, imports, "expvar")
	assert.NotContains(t, imports, "net/http/pprof")
}

// BenchmarkProfileRate measures what sampling adds to churn: 4,096 live blocks
// of 16 to 1,000 bytes.
func BenchmarkProfileRate(b *testing.B) {
	for _, rate := range []int{0, 512 << 10} {
		b.Run(fmt.Sprint("rate=", rate), func(b *testing.B) {
			var a quarry.Allocator = newHeap(b, rate)
			var live [4096][]byte
			x := uint64(1)
			for b.Loop() {
				x = x*6364136223846793005 + 1442695040888963407
				slot := &live[x>>52]
				a.Free(*slot)
				block, err := a.Alloc(16+int(x>>20&0xffff*985>>16), 0)
				if err != nil {
					b.Fatal(err)
				}
				block[0] = 1
				*slot = block
			}
		})
	}
}

func TestACacheIsObservedThroughItsHeap(t *testing.T) {
	c, err := cache.New(cache.Config{MaxBytes: 8 << 20, ProfileRate: 1})
	require.NoError(t, err)
	defer c.Close()
	require.NoError(t, c.Set("k", make([]byte, 100<<10), 0))
	c.Get(nil, "k")
	c.Get(nil, "absent")

	var published cache.Stats
	require.NoError(t, json.Unmarshal([]byte(expvar.Var(observe.CacheVar(c)).String()), &published))
	assert.Equal(t, cache.Stats{Entries: 1, Bytes: c.Stats().Bytes, Hits: 1, Misses: 1}, published)
	if c.Heap() == nil {
		return
	}
	response := get(observe.ProfileHandler(c.Heap()), "/")
	profile, err := gzip.NewReader(response.Body)
	require.NoError(t, err)
	text, err := io.ReadAll(profile)
	require.NoError(t, err)
	assert.Contains(t, string(text), t.Name(), "the profile names the caller of Set")
}

func TestANilHeapIsEmpty(t *testing.T) {
	assert.Equal(t, http.StatusNotFound, get(observe.ProfileHandler(nil), "/").Code)
	assert.Regexp(t, `in use +0 B`, get(observe.DumpHandler(nil), "/").Body.String())
	assert.Contains(t, observe.Var(nil).String(), `"Classes":[]`)
}

func TestTypedVar(t *testing.T) {
	c, err := cache.NewTyped[int, string](cache.Config{MaxBytes: 1 << 20})
	require.NoError(t, err)
	defer c.Close()
	require.NoError(t, c.Set(1, "one", 0))
	assert.Contains(t, observe.TypedVar(c).String(), `"Entries":1,`)
}
