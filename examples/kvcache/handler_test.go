package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"

	"github.com/quarry-alloc/quarry/api"
)

func call(h http.Handler, method, path string, body io.Reader) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(method, path, body))
	return w
}

func TestRoutes(t *testing.T) {
	longestKey, largest := strings.Repeat("k", maxKey), strings.Repeat("v", maxValue)
	eachStore(t, func(t *testing.T, newStore func() store) {
		h := newHandler(newTestCache(t, minShard, newStore))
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
	c := newTestCache(t, minShard, newGoStore)
	h := newHandler(c)

	long := strings.NewReader(strings.Repeat("v", 3*maxValue))
	assert.Equal(t, 413, call(h, "PUT", "/cache/a", io.MultiReader(long)).Code, "a body of undeclared length")
	assert.Greater(t, long.Len(), maxValue, "reading should stop at the bound")

	cut := io.MultiReader(strings.NewReader("half"), iotest.ErrReader(io.ErrUnexpectedEOF))
	assert.Equal(t, 400, call(h, "PUT", "/cache/a", cut).Code)
	assert.Zero(t, c.stats().Entries)
}

// fullStore has no memory for any put.
type fullStore struct{ store }

func (fullStore) put(string, []byte) error { return api.ErrOutOfMemory }

func TestUnavailable(t *testing.T) {
	c := newTestCache(t, minShard, func() store { return fullStore{newGoStore()} })
	h := newHandler(c)
	assert.Equal(t, 507, call(h, "PUT", "/cache/a", nil).Code)
	c.close()
	assert.Equal(t, 503, call(h, "PUT", "/cache/a", nil).Code)
}
