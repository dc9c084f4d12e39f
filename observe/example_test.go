package observe_test

import (
	"encoding/json"
	"expvar"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/observe"
)

func ExampleProfileHandler() {
	h, err := quarry.NewHeap(quarry.Config{ProfileRate: 512 << 10})
	if err != nil {
		log.Fatal(err)
	}
	defer h.Close()

	admin := http.NewServeMux()
	admin.Handle("GET /debug/pprof/quarry", observe.ProfileHandler(h))
	admin.Handle("GET /debug/quarry", observe.DumpHandler(h))

	response := httptest.NewRecorder()
	admin.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/debug/pprof/quarry", nil))
	fmt.Println(response.Code, response.Header().Get("Content-Type"))
	// Output: 200 application/octet-stream
}

func ExampleVar() {
	h, err := quarry.NewHeap(quarry.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer h.Close()

	var v expvar.Var = observe.Var(h) // pass this to expvar.Publish

	page := quarry.Make[byte](h, 4096)
	defer quarry.FreeSlice(h, &page)

	var stats quarry.Stats
	if err := json.Unmarshal([]byte(v.String()), &stats); err != nil {
		log.Fatal(err)
	}
	fmt.Println(stats.InUse)
	// Output: 4096
}
