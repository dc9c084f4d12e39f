package container

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/checked"
)

// strict is a checked allocator that fails its test on a leak. It also moves
// every block that is reallocated, so that a stale address reads poison, and
// refuses the allocations that a test tells it to.
type strict struct {
	quarry.Allocator
	calls  int                 // allocations asked for, refused or not
	live   int                 // blocks
	refuse func(size int) bool // nil to refuse none
}

func newStrict(tb testing.TB) *strict { return &strict{Allocator: checked.ForTest(tb, nil)} }

func (s *strict) Alloc(size, align int) ([]byte, error) {
	if size == 0 {
		return nil, nil
	}
	s.calls++
	if s.refuse != nil && s.refuse(size) {
		return nil, fmt.Errorf("%w: the test refused %d bytes", api.ErrOutOfMemory, size)
	}
	b, err := s.Allocator.Alloc(size, align)
	if err == nil {
		s.live++
	}
	return b, err
}

func (s *strict) Realloc(b []byte, size, align int) ([]byte, error) {
	moved, err := s.Alloc(size, align)
	if err != nil {
		return b, err
	}
	copy(moved, b[:cap(b)])
	s.Free(b)
	return moved, nil
}

func (s *strict) Free(b []byte) {
	if b != nil {
		s.live--
	}
	s.Allocator.Free(b)
}

func refuseAll(int) bool { return true }

// failInTurn runs op with every allocation refused, then all but its first, and
// so on until it succeeds. It calls unchanged after each failure, and returns
// how many there were.
func (s *strict) failInTurn(t *testing.T, op func() error, unchanged func()) (failures int) {
	t.Helper()
	defer func() { s.refuse = nil }()
	for ; ; failures++ {
		last := s.calls + failures
		s.refuse = func(int) bool { return s.calls > last }
		err := op()
		if err == nil {
			return failures
		}
		require.ErrorIs(t, err, api.ErrOutOfMemory)
		unchanged()
	}
}

// same is require.Equal for the inner loops of tests, where that is too slow.
func same[T comparable](t *testing.T, want, got T) {
	if want != got {
		t.Helper()
		t.Fatalf("got %v, want %v", got, want)
	}
}

// panicOf returns the error that f panics with.
func panicOf(f func()) (err error) {
	defer func() { err, _ = recover().(error) }()
	f()
	return nil
}
