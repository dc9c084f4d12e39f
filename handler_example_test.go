package quarry_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/quarry-alloc/quarry"
)

var pools = sync.Pool{New: func() any { return quarry.NewPool(nil) }}

// withPool gives each request a pool. It is the innermost wrapper, so that the pool is reset by the
// goroutine that uses it, once that has finished.
func withPool(handle func(http.ResponseWriter, *http.Request, *quarry.Pool)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		pool := pools.Get().(*quarry.Pool)
		defer pools.Put(pool)
		defer pool.Reset()
		handle(w, r, pool)
	})
}

func Example_handler() {
	echo := withPool(func(w http.ResponseWriter, r *http.Request, pool *quarry.Pool) {
		body := quarry.Make[byte](pool, 1024)
		n, _ := io.ReadFull(r.Body, body)
		_, _ = w.Write(body[:n])
	})
	server := http.TimeoutHandler(echo, time.Minute, "too slow")

	response := httptest.NewRecorder()
	server.ServeHTTP(response, httptest.NewRequest(http.MethodPost, "/", strings.NewReader("granite")))
	fmt.Println(response.Body)
	// Output: granite
}

func TestAHandlerThatOutlivesItsTimeoutKeepsItsPool(t *testing.T) {
	var running sync.WaitGroup
	allTimedOut := make(chan struct{})
	server := http.TimeoutHandler(withPool(func(_ http.ResponseWriter, r *http.Request, pool *quarry.Pool) {
		defer running.Done()
		path, err := quarry.CloneString(pool, r.URL.Path)
		assert.NoError(t, err)
		<-allTimedOut
		assert.Equal(t, r.URL.Path, path)
	}), time.Millisecond, "")
	for i := range 100 {
		running.Add(1)
		response := httptest.NewRecorder()
		server.ServeHTTP(response, httptest.NewRequest(http.MethodGet, fmt.Sprint("/", i), nil))
		assert.Equal(t, http.StatusServiceUnavailable, response.Code)
	}
	close(allTimedOut)
	running.Wait()
}
