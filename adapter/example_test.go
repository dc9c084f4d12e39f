package adapter_test

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"

	"github.com/quarry-alloc/quarry/adapter"
)

// Pass the result wherever Arrow takes a memory.Allocator, such as to
// array.NewRecordBuilder. These are the calls that Arrow then makes.
func ExampleNewArrow() {
	mem := adapter.NewArrow(nil)
	b := mem.Allocate(2)
	b[0], b[1] = 7, 8
	b = mem.Reallocate(5, b)
	fmt.Printf("%d\n", b)
	mem.Free(b)
	// Output: [7 8 0 0 0]
}

func ExampleNewBufferPool() {
	backend := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "copied off-heap")
	}))
	defer backend.Close()
	target, err := url.Parse(backend.URL)
	if err != nil {
		log.Fatal(err)
	}

	proxy := &httputil.ReverseProxy{
		Rewrite:    func(r *httputil.ProxyRequest) { r.SetURL(target) },
		BufferPool: adapter.NewBufferPool(nil, 0),
	}

	response := httptest.NewRecorder()
	proxy.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/", nil))
	fmt.Println(response.Body)
	// Output: copied off-heap
}
