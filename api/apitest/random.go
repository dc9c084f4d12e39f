package apitest

import (
	"errors"
	"sync"
)

func randomCalls(s *subject) { s.churn(3000, nil) }

// concurrentCalls has goroutines pass blocks to each other as they churn.
func concurrentCalls(s *subject) {
	const workers = 4
	exchange := make(chan block, 16)
	for range cap(exchange) {
		exchange <- s.alloc(s.randomRequest())
	}
	var errs [workers]error
	var wg sync.WaitGroup
	for i := range workers {
		seed := s.rng.Uint64()
		wg.Go(func() { errs[i] = try(s.a, seed, func(s *subject) { s.churn(2000, exchange) }) })
	}
	wg.Wait()
	err := errors.Join(errs[:]...)
	require(err == nil, "%w", err)
	close(exchange)
	for k := range exchange {
		s.free(k)
	}
}

// churn makes random calls on a set of live blocks. A nil exchange is never
// ready, so the blocks then stay with this goroutine.
func (s *subject) churn(calls int, exchange chan block) {
	var slots [128]block
	for range calls {
		k := &slots[s.rng.IntN(len(slots))]
		size, align := s.randomRequest()
		switch choice := s.rng.IntN(6); {
		case k.b == nil && choice < 3:
			*k = s.alloc(size, align)
		case k.b == nil && choice < 5:
			*k = s.allocZeroed(size, align)
		case k.b == nil:
			select {
			case *k = <-exchange:
			default:
			}
		case choice == 0:
			*k = s.resize(*k, 1+s.rng.IntN(2*cap(k.b)))
		case choice == 1:
			*k = s.realloc(*k, size, align)
		case choice == 2:
			select {
			case exchange <- *k:
				*k = block{}
			default:
			}
		default:
			s.free(*k)
			*k = block{}
		}
	}
	s.free(slots[:]...)
}

// randomRequest is mostly small and plainly aligned, as programs' requests are.
func (s *subject) randomRequest() (size, align int) {
	shift := 4 + s.rng.IntN(7)
	if s.rng.IntN(32) == 0 {
		shift += 8
	}
	if s.rng.IntN(4) == 0 {
		align = 1 << s.rng.IntN(14)
	}
	return 1 + s.rng.IntN(1<<shift), align
}
