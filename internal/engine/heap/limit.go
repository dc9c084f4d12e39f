package heap

import (
	"errors"
	"fmt"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/engine/span"
)

// limitError is made in advance, so that a refusal allocates nothing.
type limitError struct{ bytes int64 }

func (*limitError) Unwrap() error { return api.ErrOutOfMemory }
func (e *limitError) Error() string {
	return fmt.Sprintf("%v: the heap's limit is %d bytes", api.ErrOutOfMemory, e.bytes)
}

// SetLimit changes the limit, and gives back idle memory to get under it.
func (h *Heap) SetLimit(bytes int64) error {
	if bytes < 0 {
		return fmt.Errorf("%w: the limit is %d, which is negative", api.ErrInvalidSize, bytes)
	}
	call, ok := h.caches.Begin()
	if !ok {
		return api.ErrClosed
	}
	defer h.end(call)
	if bytes != 0 && !h.space.HasLimit() {
		h.store.SuspectFreed() // for the calls that meet the limit while this one waits
	}
	had := h.storeLimit(bytes)
	var room reclaim
	if h.space.AwaitPurges(&room.patience); bytes != 0 && (!had || h.space.Shortfall(0) > 0) {
		h.store.SuspectFreed()
	}
	for h.space.Shortfall(0) > 0 && room.make(h, call) {
	}
	return nil
}

// storeLimit reports whether there was a limit before.
func (h *Heap) storeLimit(bytes int64) (had bool) {
	if bytes != 0 { // a call that met the old limit may yet want its error
		h.errLimit.Store(&limitError{bytes})
	}
	return h.space.SetLimit(bytes)
}

// IsLimit reports whether err is a refusal at the heap's limit, and not by the OS.
func IsLimit(err error) bool {
	_, is := err.(*limitError) //nolint:errorlint // it is never wrapped
	return is
}

func (h *Heap) refuse(cause error) error {
	if errors.Is(cause, span.ErrLimit) {
		return h.errLimit.Load()
	}
	return fmt.Errorf("%w: the operating system refused: %w", api.ErrOutOfMemory, cause)
}
