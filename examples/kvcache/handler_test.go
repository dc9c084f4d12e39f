package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/quarry-alloc/quarry"
)

func call(h http.Handler, method, path string, body io.Reader) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(method, path, body))
	return w
}

func TestRoutes(t *testing.T) {
	longestKey, largest := strings.Repeat("k", maxKey), strings.Repeat("v", maxValue)
	eachStore(t, func(t *testing.T, s store) {
		h := newHandler(s)
		for i, step := range []struct {
			method, key, body string
			status            int
			answer            string
		}{
			{"GET", "a", "", 404, ""},
			{"PUT", "a", "<html>\x00\xff", 204, ""},
			{"GET", "a", "", 200, "<html>\x00\xff"},
			{"PUT", "a", largest + "v", 413, ""},
			{"GET", "a", "", 200, "<html>\x00\xff"},
			{"PUT", "a", "", 204, ""},
			{"GET", "a", "", 200, ""},
			{"POST", "a", "x", 405, ""},
			{"DELETE", "a", "", 204, ""},
			{"DELETE", "a", "", 404, ""},
			{"PUT", "x%2Fy", "slash", 204, ""},
			{"GET", "x%2fy", "", 200, "slash"},
			{"PUT", longestKey, largest, 204, ""},
			{"GET", longestKey, "", 200, largest},
			{"PUT", longestKey + "k", "x", 414, ""},
			{"PUT", "", "x", 404, ""},
		} {
			w := call(h, step.method, "/cache/"+step.key, strings.NewReader(step.body))
			assert.Equal(t, step.status, w.Code, "step %d", i)
			if step.status == http.StatusOK {
				assert.True(t, step.answer == w.Body.String(), "step %d: wrong body", i)
				assert.Equal(t, "application/octet-stream", w.Header().Get("Content-Type"))
			}
		}
	})
}

func TestBadBodiesStoreNothing(t *testing.T) {
	c := newGoStore(minShard)
	h := newHandler(c)

	long := strings.NewReader(strings.Repeat("v", 3*maxValue))
	assert.Equal(t, 413, call(h, "PUT", "/cache/a", io.MultiReader(long)).Code, "a body of undeclared length")
	assert.Greater(t, long.Len(), maxValue, "reading should stop at the bound")

	cut := io.MultiReader(strings.NewReader("half"), iotest.ErrReader(io.ErrUnexpectedEOF))
	assert.Equal(t, 400, call(h, "PUT", "/cache/a", cut).Code)
	assert.Zero(t, c.Stats().Entries)
}

// fullStore has no memory for any put.
type fullStore struct{ store }

func (fullStore) Set(string, []byte, time.Duration) error { return quarry.ErrOutOfMemory }

func TestUnavailable(t *testing.T) {
	assert.Equal(t, 507, call(newHandler(fullStore{}), "PUT", "/cache/a", nil).Code)
	eachStore(t, func(t *testing.T, s store) {
		h := newHandler(s)
		assert.Equal(t, 204, call(h, "PUT", "/cache/a", nil).Code)
		assert.NoError(t, s.Close())
		for method, want := range map[string]int{"PUT": 503, "GET": 404, "DELETE": 404} {
			assert.Equal(t, want, call(h, method, "/cache/a", nil).Code, method)
		}
	})
}

func TestTTL(t *testing.T) {
	eachStore(t, func(t *testing.T, s store) {
		h := newHandler(s)
		for text, ttl := range map[string]time.Duration{"90": 90 * time.Second, "1h30m": 90 * time.Minute, "250ms": 250 * time.Millisecond} {
			assert.Equal(t, 204, call(h, "PUT", "/cache/a?ttl="+text, nil).Code)
			time.Sleep(ttl - 1)
			assert.Equal(t, 200, call(h, "GET", "/cache/a", nil).Code, text)
			time.Sleep(time.Nanosecond)
			assert.Equal(t, 404, call(h, "GET", "/cache/a", nil).Code, text)
		}
		for _, query := range []string{"", "?ttl=0", "?other=1", "?ttl=2562047h"} {
			assert.Equal(t, 204, call(h, "PUT", "/cache/a?ttl=1", nil).Code)
			assert.Equal(t, 204, call(h, "PUT", "/cache/a"+query, strings.NewReader("kept")).Code)
			time.Sleep(time.Hour)
			assert.Equal(t, 200, call(h, "GET", "/cache/a", nil).Code, query)
		}
		for _, text := range []string{"", "-1", "-1s", "soon", "1.5", "99999999999", "1;x", "%zz"} {
			w := call(h, "PUT", "/cache/a?ttl="+text, strings.NewReader("lost"))
			assert.Equal(t, 400, w.Code, text)
			assert.Contains(t, w.Body.String(), "ttl is")
		}
		assert.Equal(t, "kept", call(h, "GET", "/cache/a", nil).Body.String())
	})
}

// discard is a response that goes nowhere.
type discard struct{ http.ResponseWriter }

func (discard) Write(b []byte) (int, error) { return len(b), nil }

func TestAGetMakesNoGarbageInProportion(t *testing.T) {
	eachStore(t, func(t *testing.T, s store) {
		const gets = 50
		assert.NoError(t, s.Set("a", make([]byte, maxValue), 0))
		h, w, r := newHandler(s), discard{httptest.NewRecorder()}, httptest.NewRequest("GET", "/cache/a", nil)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		for range gets {
			h.ServeHTTP(w, r)
		}
		runtime.ReadMemStats(&after)
		assert.EqualValues(t, gets, s.Stats().Hits)
		assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(gets*4<<10))
	})
}
