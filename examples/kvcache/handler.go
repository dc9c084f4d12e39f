package main

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/cache"
)

// A handler serves a store.
type handler struct {
	store   store
	buffers sync.Pool // of *bytes.Buffer, for the bodies of requests
}

func newHandler(s store) http.Handler {
	h := &handler{store: s, buffers: sync.Pool{New: func() any { return new(bytes.Buffer) }}}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /cache/{key}", h.get)
	mux.HandleFunc("PUT /cache/{key}", h.put)
	mux.HandleFunc("DELETE /cache/{key}", h.delete)
	return mux
}

// get writes the value from where it lies. A slow client holds back only that entry.
func (h *handler) get(w http.ResponseWriter, r *http.Request) {
	found := h.store.View(r.PathValue("key"), func(value []byte) {
		w.Header().Set("Content-Type", "application/octet-stream")
		w.Header().Set("Content-Length", strconv.Itoa(len(value)))
		_, _ = w.Write(value) // fails only if the client has gone
	})
	if !found {
		http.NotFound(w, r)
	}
}

func (h *handler) put(w http.ResponseWriter, r *http.Request) {
	if r.ContentLength > maxValue {
		refuse(w, errValueSize)
		return
	}
	ttl, err := parseTTL(r)
	if err != nil {
		refuse(w, err)
		return
	}
	buf := h.buffers.Get().(*bytes.Buffer)
	defer h.recycle(buf)
	_, err = buf.ReadFrom(http.MaxBytesReader(w, r.Body, maxValue))
	if err == nil {
		err = put(h.store, r.PathValue("key"), buf.Bytes(), ttl)
	}
	if err != nil {
		refuse(w, err)
		return
	}
	w.WriteHeader(http.StatusNoContent)
}

// parseTTL reads the parameter ttl, which is a duration or a number of seconds.
func parseTTL(r *http.Request) (time.Duration, error) {
	// Not by URL.Query, which would drop a malformed parameter and so store for ever.
	_, text, found := strings.Cut("&"+r.URL.RawQuery, "&ttl=")
	if !found {
		return 0, nil
	}
	text, _, _ = strings.Cut(text, "&")
	ttl, err := time.ParseDuration(text)
	if _, notWhole := strconv.Atoi(text); notWhole == nil {
		ttl, err = time.ParseDuration(text + "s")
	}
	if err != nil || ttl < 0 {
		return 0, fmt.Errorf("ttl is %q, want whole seconds or a duration such as 1h30m, or 0 for none", text)
	}
	return ttl, nil
}

func (h *handler) delete(w http.ResponseWriter, r *http.Request) {
	if !h.store.Delete(r.PathValue("key")) {
		http.NotFound(w, r)
		return
	}
	w.WriteHeader(http.StatusNoContent)
}

// recycle drops a large buffer, or a few large values would leave every buffer
// in the pool large.
func (h *handler) recycle(buf *bytes.Buffer) {
	if buf.Cap() <= 64<<10 {
		buf.Reset()
		h.buffers.Put(buf)
	}
}

func refuse(w http.ResponseWriter, err error) {
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		err = errValueSize
	}
	status := http.StatusBadRequest
	switch {
	case errors.Is(err, errKeySize):
		status = http.StatusRequestURITooLong
	case errors.Is(err, errValueSize):
		status = http.StatusRequestEntityTooLarge
	case errors.Is(err, quarry.ErrOutOfMemory):
		status = http.StatusInsufficientStorage
	case errors.Is(err, cache.ErrClosed):
		status = http.StatusServiceUnavailable
	}
	http.Error(w, err.Error(), status)
}
