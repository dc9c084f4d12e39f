// Package observe shows an operator what a Quarry heap holds: as a pprof
// profile, as readable text, and through expvar. For a cache, pass the result of
// [cache.Cache.Heap], and publish [CacheVar] too. A nil heap shows as an empty one.
//
// Importing it registers nothing and starts nothing. Profiles and statistics
// reveal how a program works, so mount the handlers on a listener that only
// operators can reach.
//
// The collector for Prometheus is in a module of its own,
// github.com/quarry-alloc/quarry/observe/prom.
package observe

import (
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/cache"
)

// DumpHandler serves what [Dump] writes.
func DumpHandler(h *quarry.Heap) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		describe(w, "text/plain; charset=utf-8")
		_ = Dump(w, h) // it fails only if the client has gone
	})
}

func describe(w http.ResponseWriter, contentType string) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
}

// Var returns the statistics of h as an [expvar.Var]:
//
//	expvar.Publish("quarry", observe.Var(h))
//
// Its String method reads them afresh, and gives a JSON object with the fields
// of [quarry.Stats] and "Classes", an array of the [quarry.ClassStats] that
// have any blocks.
//
// The result is not declared as an expvar.Var because importing expvar would
// add a route to [http.DefaultServeMux].
func Var(h *quarry.Heap) fmt.Stringer { return variable{h} }

type variable struct{ h *quarry.Heap }

func (v variable) String() string {
	text, _ := json.Marshal(read(v.h)) // integers always marshal
	return string(text)
}

// CacheVar is [Var] for a cache. The JSON object has the fields of [cache.Stats].
func CacheVar(c *cache.Cache) fmt.Stringer { return cacheVariable{c} }

// TypedVar is [CacheVar] for a [cache.Typed].
func TypedVar[K comparable, V any](c *cache.Typed[K, V]) fmt.Stringer { return cacheVariable{c} }

type cacheVariable struct {
	c interface{ Stats() cache.Stats }
}

func (v cacheVariable) String() string {
	text, _ := json.Marshal(v.c.Stats()) // integers always marshal
	return string(text)
}

type snapshot struct {
	quarry.Stats
	Classes []quarry.ClassStats
}

func read(h *quarry.Heap) snapshot {
	s := snapshot{Classes: []quarry.ClassStats{}} // none must give an empty JSON array, and not null
	if h != nil {
		s = snapshot{h.Stats(), append(s.Classes, h.ClassStats()...)}
	}
	return s
}
