package clients

import (
	"bytes"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/adapter"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// body returns size bytes that differ for each size.
func body(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size), byte(size >> 8), byte(size >> 16)}).Read(b)
	return b
}

// serveBody answers /N with body(N). With a query, it then holds the response
// open until the client leaves.
func serveBody(w http.ResponseWriter, r *http.Request) {
	size, _ := strconv.Atoi(r.URL.Path[1:])
	_, _ = w.Write(body(size))
	if r.URL.RawQuery != "" {
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	}
}

// startProxy starts a backend and a proxy to it, both on loopback.
func startProxy(t *testing.T, a quarry.Allocator, http2 bool) *httptest.Server {
	backend := httptest.NewServer(http.HandlerFunc(serveBody))
	t.Cleanup(backend.Close)
	target, err := url.Parse(backend.URL)
	require.NoError(t, err)

	front := httptest.NewUnstartedServer(&httputil.ReverseProxy{
		Rewrite:    func(r *httputil.ProxyRequest) { r.SetURL(target) },
		Transport:  backend.Client().Transport,
		BufferPool: adapter.NewBufferPool(a, 0),
		ErrorLog:   log.New(io.Discard, "", 0),
	})
	if front.EnableHTTP2 = http2; http2 {
		front.StartTLS()
	} else {
		front.Start()
	}
	t.Cleanup(front.Close)
	return front
}

func fetch(front *httptest.Server, size int) error {
	response, err := front.Client().Get(fmt.Sprint(front.URL, "/", size))
	if err != nil {
		return err
	}
	defer response.Body.Close()
	got, err := io.ReadAll(response.Body)
	if err == nil && !bytes.Equal(body(size), got) {
		err = fmt.Errorf("a body of %d bytes was changed", size)
	}
	return err
}

func TestProxyCopiesBodies(t *testing.T) {
	r := testutil.Rand(t)
	onEach(t, func(t *testing.T, a quarry.Allocator) {
		var g errgroup.Group
		g.SetLimit(8)
		for _, http2 := range []bool{false, true} {
			front := startProxy(t, a, http2)
			for range 100 {
				size := r.IntN(1 << r.IntN(20))
				g.Go(func() error { return fetch(front, size) })
			}
		}
		require.NoError(t, g.Wait())
	})
}

func TestProxyFreesWhenTheClientLeaves(t *testing.T) {
	h := newHeap(t, quarry.Config{})
	front := startProxy(t, h, false)
	response, err := front.Client().Get(front.URL + "/100?hold")
	require.NoError(t, err)
	_, err = io.ReadFull(response.Body, make([]byte, 100))
	assert.NoError(t, err)
	assert.EqualValues(t, 32<<10, h.Stats().InUse)
	require.NoError(t, response.Body.Close())
	collectUntil(t, func() bool { return h.Stats().InUse == 0 })
}

func TestProxyServesFromAFullHeap(t *testing.T) {
	h := newHeap(t, quarry.Config{Limit: 1 << 20})
	for {
		if _, err := h.Alloc(32<<10, 0); err != nil {
			break
		}
	}
	before := h.Stats().Refusals
	require.NoError(t, fetch(startProxy(t, h, false), 100_000))
	assert.Greater(t, h.Stats().Refusals, before)
}
