package observe

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
)

// ProfileHandler serves the heap profile of h, for "go tool pprof" and continuous profilers. If h
// has never had a [quarry.Config.ProfileRate], it answers 404 with the reason.
//
// The profile covers the heap's whole life. It takes two parameters of Go's heap profile, though
// not together: with seconds=N it waits that long and gives the change, and with debug=1 it is text.
func ProfileHandler(h *quarry.Heap) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		wait, asText, err := profileParameters(r)
		if err != nil {
			refuse(w, http.StatusBadRequest, err.Error())
			return
		}
		if h == nil || heap.Of(h) == nil {
			refuse(w, http.StatusNotFound, "quarry: there is no heap to profile")
			return
		}
		profile, err := heap.Of(h).Sampler().Snapshot()
		if err != nil {
			refuse(w, http.StatusNotFound, err.Error())
			return
		}
		if wait > 0 {
			if err := linger(w, r, wait); err != nil {
				refuse(w, http.StatusRequestTimeout, "quarry: the request ended before its seconds had passed: "+err.Error())
				return
			}
			later, _ := heap.Of(h).Sampler().Snapshot() // a heap that had one still has
			profile = later.Since(profile)
		}
		// A write fails only if the client has gone.
		if asText {
			describe(w, "text/plain; charset=utf-8")
			_ = profile.WriteText(w)
			return
		}
		describe(w, "application/octet-stream")
		w.Header().Set("Content-Disposition", `attachment; filename="quarry.pb.gz"`)
		_ = profile.Write(w)
	})
}

// ProfileRateHandler lets an operator turn the profile of h on and off, by [quarry.Heap.SetProfileRate].
// A POST with rate=N sets the rate. That and a GET both answer with the rate, as a line of text.
//
// It refuses a rate from 1 to 4,095, at which nearly every block would take 16 KiB, and a POST that a
// browser makes for another site.
func ProfileRateHandler(h *quarry.Heap) http.Handler {
	const leastRate = 4096
	return http.NewCrossOriginProtection().Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if h == nil || heap.Of(h) == nil {
			refuse(w, http.StatusNotFound, "quarry: there is no heap to profile")
			return
		}
		switch r.Method {
		case http.MethodGet, http.MethodHead:
		case http.MethodPost:
			rate, err := strconv.Atoi(r.FormValue("rate"))
			if err != nil || rate != 0 && rate < leastRate {
				refuse(w, http.StatusBadRequest, fmt.Sprintf("quarry: rate is %q, want 0 or a number of bytes from %d up, such as 524288", r.FormValue("rate"), leastRate))
				return
			}
			if err := h.SetProfileRate(rate); err != nil {
				refuse(w, http.StatusConflict, err.Error())
				return
			}
		default:
			w.Header().Set("Allow", "GET, HEAD, POST")
			refuse(w, http.StatusMethodNotAllowed, "quarry: GET the rate, or POST a new one")
			return
		}
		describe(w, "text/plain; charset=utf-8")
		_, _ = fmt.Fprintln(w, heap.Of(h).Sampler().Rate()) // it fails only if the client has gone
	}))
}

func profileParameters(r *http.Request) (wait time.Duration, asText bool, err error) {
	query := r.URL.Query()
	debug, _ := strconv.Atoi(query.Get("debug")) // as for Go's handler, anything else is 0
	if text := query.Get("seconds"); text != "" {
		seconds, err := strconv.ParseInt(text, 10, 32)
		if err != nil || seconds <= 0 {
			return 0, false, fmt.Errorf("quarry: seconds is %q, want a whole number from 1 to 2147483647", text)
		}
		if debug != 0 {
			return 0, false, errors.New("quarry: seconds and debug cannot be used together")
		}
		wait = time.Duration(seconds) * time.Second
	}
	return wait, debug != 0, nil
}

// linger waits, and gives the response that much longer than the server would.
func linger(w http.ResponseWriter, r *http.Request, wait time.Duration) error {
	if server, ok := r.Context().Value(http.ServerContextKey).(*http.Server); ok && server.WriteTimeout > 0 {
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(wait + server.WriteTimeout)) // not every writer can
	}
	select {
	case <-time.After(wait):
		return nil
	case <-r.Context().Done():
		return r.Context().Err()
	}
}

func refuse(w http.ResponseWriter, status int, reason string) {
	w.Header().Set("X-Go-Pprof", "1") // makes pprof show the reason
	http.Error(w, reason, status)
}
