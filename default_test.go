package quarry

import (
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestGoroutinesThatRaceForTheFirstDefaultAgree(t *testing.T) {
	defer current.Store(current.Load())
	defer ownDefault.Store(ownDefault.Load())
	for range 20 {
		current.Store(nil)
		ownDefault.Store(nil)
		var got [4]Allocator
		var wg sync.WaitGroup
		for i := range got {
			wg.Go(func() { got[i] = Default() })
		}
		wg.Wait()
		for _, a := range got {
			require.Same(t, Default(), a)
		}
		p := New[int](nil) // the winner is not among the heaps that were closed
		Free(nil, &p)
		if h, ok := Default().(*Heap); ok {
			require.NoError(t, h.Close())
		}
	}
}
