package main

import (
	"errors"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/reclaim"
)

// domain is what a run needs of a [reclaim.Domain]. Tests supply broken ones.
type domain interface {
	Enter() reclaim.Guard
	Retire(b []byte)
	Defer(f func())
	Pending() reclaim.Pending
	Close() error
}

// sharedBlocks has places that any worker may read, or give a new block.
type sharedBlocks struct {
	heap    heap
	domain  domain
	live    int64
	places  [16]atomic.Pointer[[]byte]
	version atomic.Uint64
}

func (s *sharedBlocks) step(_ int, rng *rand.Rand, most int) {
	n := rng.IntN(len(s.places))
	if rng.IntN(3) == 0 {
		s.replace(n, rng, most)
		return
	}
	guard := s.domain.Enter()
	defer func() { guard.Leave() }()
	if rng.IntN(4) == 0 { // reads overlap without nesting
		next := s.domain.Enter()
		guard.Leave()
		guard = next
	}
	if b := s.places[n].Load(); b != nil {
		holdAndRead(*b, n, rng)
	}
}

func (s *sharedBlocks) replace(n int, rng *rand.Rand, most int) {
	if s.domain.Pending().Bytes > s.live/2 {
		return // a slow reader is holding them back
	}
	b, err := s.heap.Alloc(labelledLength(rng, most), 0)
	if errors.Is(err, quarry.ErrOutOfMemory) {
		return
	} else if err != nil {
		fail(refused, "Alloc: %v", err)
	}
	label{uint64(n), s.version.Add(1), uint64(len(b))}.write(b)
	s.publish(n, &b, len(b) < 8*kib && rng.IntN(8) == 0)
}

func (s *sharedBlocks) publish(n int, b *[]byte, byFunction bool) {
	switch old := s.places[n].Swap(b); {
	case old == nil:
	case byFunction:
		s.domain.Defer(func() { s.heap.Free(*old) })
	default:
		s.domain.Retire(*old)
	}
}

func (s *sharedBlocks) watch() quarry.Stats { return s.heap.Stats() }

func (s *sharedBlocks) finish(patience time.Duration) {
	for n := range s.places {
		s.publish(n, nil, n%2 == 0)
	}
	eventually(patience, "bytes are in use", func() int64 { return s.heap.Stats().InUse })
	if err := errors.Join(s.domain.Close(), s.heap.Close()); err != nil || s.domain.Pending() != (reclaim.Pending{}) {
		fail(badAccounts, "%+v are pending, and Close returned %v", s.domain.Pending(), err)
	}
}
