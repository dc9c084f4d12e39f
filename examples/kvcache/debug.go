package main

import (
	"expvar"
	"io"
	"net/http"
	"net/http/pprof"
	"runtime/metrics"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/observe"
)

// newDebugHandler serves metrics and profiles. It has an address of its own, so
// that the cache can be opened to a network without it. heap may be nil.
func newDebugHandler(s store, heap *quarry.Heap) http.Handler {
	// expvar's own handler would add memstats, which stops the world.
	vars := new(expvar.Map)
	vars.Set("cache", expvar.Func(func() any { return readCacheStats(s) }))
	vars.Set("gc", expvar.Func(func() any { return readGCStats() }))

	mux := http.NewServeMux()
	mux.HandleFunc("GET /debug/vars", func(w http.ResponseWriter, _ *http.Request) {
		writeVar(w, vars)
	})
	// Quarry's figures take time in proportion to the heap, so a frequent poller
	// of the others should not have to pay for them.
	mux.HandleFunc("GET /debug/vars/{name}", func(w http.ResponseWriter, r *http.Request) {
		if v := vars.Get(r.PathValue("name")); v != nil {
			writeVar(w, v)
		} else {
			http.NotFound(w, r)
		}
	})
	mux.HandleFunc("GET /debug/pprof/", pprof.Index)
	mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	if heap != nil {
		vars.Set("quarry", observe.Var(heap))
		mux.Handle("GET /debug/quarry", observe.DumpHandler(heap))
		mux.Handle("GET /debug/pprof/quarry", observe.ProfileHandler(heap))
		mux.Handle("/debug/quarry/profile-rate", observe.ProfileRateHandler(heap))
	}
	return mux
}

func writeVar(w http.ResponseWriter, v expvar.Var) {
	w.Header().Set("Content-Type", "application/json")
	_, _ = io.WriteString(w, v.String()+"\n") // fails only if the client has gone
}

// cacheStats is a store's figures, with the names that the service has for them.
type cacheStats struct {
	Entries     int64 `json:"entries"`
	Bytes       int64 `json:"bytes"`
	Hits        int64 `json:"hits"`
	Misses      int64 `json:"misses"`
	Evictions   int64 `json:"evictions"`
	Expirations int64 `json:"expirations"`
}

func readCacheStats(s store) cacheStats {
	t := s.Stats()
	return cacheStats{t.Entries, t.Bytes, t.Hits, t.Misses, t.Evictions, t.Expirations}
}

type gcStats struct {
	Cycles uint64 `json:"cycles"`
	// CPUSeconds is the runtime's estimate, as of the end of the last cycle.
	// IdleSeconds is the part of it on Ps that had nothing else to run.
	CPUSeconds  float64 `json:"cpu_seconds"`
	IdleSeconds float64 `json:"idle_seconds"`
}

func readGCStats() gcStats {
	samples := []metrics.Sample{
		{Name: "/gc/cycles/total:gc-cycles"},
		{Name: "/cpu/classes/gc/total:cpu-seconds"},
		{Name: "/cpu/classes/gc/mark/idle:cpu-seconds"},
	}
	metrics.Read(samples)
	return gcStats{samples[0].Value.Uint64(), samples[1].Value.Float64(), samples[2].Value.Float64()}
}
