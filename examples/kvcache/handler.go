package main

import (
	"bytes"
	"errors"
	"net/http"
	"strconv"
	"sync"

	"github.com/quarry-alloc/quarry/api"
)

// A handler serves a cache. Values pass through a buffer on their way in and
// out, so that no lock is held while a slow client is read or written.
type handler struct {
	cache   *cache
	buffers sync.Pool // of *bytes.Buffer
}

func newHandler(c *cache) http.Handler {
	h := &handler{cache: c, buffers: sync.Pool{New: func() any { return new(bytes.Buffer) }}}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /cache/{key}", h.get)
	mux.HandleFunc("PUT /cache/{key}", h.put)
	mux.HandleFunc("DELETE /cache/{key}", h.delete)
	return mux
}

func (h *handler) get(w http.ResponseWriter, r *http.Request) {
	buf := h.buffers.Get().(*bytes.Buffer)
	defer h.recycle(buf)
	buf.Grow(bytes.MinRead)
	value, ok := h.cache.get(buf.AvailableBuffer(), r.PathValue("key"))
	if !ok {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Length", strconv.Itoa(len(value)))
	_, _ = w.Write(value) // fails only if the client has gone
}

func (h *handler) put(w http.ResponseWriter, r *http.Request) {
	if r.ContentLength > maxValue {
		refuse(w, errValueSize)
		return
	}
	buf := h.buffers.Get().(*bytes.Buffer)
	defer h.recycle(buf)
	_, err := buf.ReadFrom(http.MaxBytesReader(w, r.Body, maxValue))
	if err == nil {
		err = h.cache.put(r.PathValue("key"), buf.Bytes())
	}
	if err != nil {
		refuse(w, err)
		return
	}
	w.WriteHeader(http.StatusNoContent)
}

func (h *handler) delete(w http.ResponseWriter, r *http.Request) {
	if !h.cache.delete(r.PathValue("key")) {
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
	case errors.Is(err, api.ErrOutOfMemory):
		status = http.StatusInsufficientStorage
	case errors.Is(err, errClosed):
		status = http.StatusServiceUnavailable
	}
	http.Error(w, err.Error(), status)
}
