package checked_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/checked"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

var (
	global  [4]int
	escaped []int
)

func TestHandlesToGoMemoryAreReported(t *testing.T) {
	escaped = make([]int, 1<<16)
	freed := quarry.Make[byte](quarry.GoHeap(), 40)
	quarry.GoHeap().Free(freed)
	mistakes := []func(){
		func() { quarry.StringOf(strings.Repeat("x", 100)) },
		func() { quarry.SliceOf(escaped[100:101]) },
		func() { quarry.PtrOf(&escaped[5]) },
		func() { quarry.SliceOf(freed) },
		func() { quarry.PtrOf(new(int)) }, // these two are on the stack
		func() { quarry.StringOf(string([]byte{'a', byte(global[0])})) },
	}
	first, second := checked.Handles(), checked.Handles()
	first()
	first()
	for i, mistake := range mistakes {
		err := testutil.PanicOf(mistake)
		require.ErrorIs(t, err, quarry.ErrGoPointers, "case %d", i)
		require.ErrorContains(t, err, "CloneString")
	}
	second()
	for _, mistake := range mistakes {
		require.NoError(t, testutil.PanicOf(mistake))
	}
}

// arena is an allocator of somebody else's, whose blocks are Go memory.
type arena struct {
	quarry.Allocator
	blocks [][]byte
}

func (a *arena) Alloc(size, _ int) ([]byte, error) {
	a.blocks = append(a.blocks, make([]byte, size+4096))
	return a.blocks[len(a.blocks)-1], nil
}

func (*arena) Free([]byte) {}

func TestHandlesToWhatStaysAliveAreAccepted(t *testing.T) {
	own, err := quarry.FromFuncs(quarry.Funcs{Alloc: func(n int) ([]byte, error) { return make([]byte, n), nil }, Free: func([]byte) {}})
	require.NoError(t, err)
	pool := quarry.NewPool(quarry.GoHeap())
	defer pool.Close()
	for _, a := range []quarry.Allocator{quarry.Default(), quarry.GoHeap(), own, pool, checked.New(&arena{Allocator: own})} {
		for _, c := range []struct{ size, align int }{{2, 0}, {100, 0}, {100, 1024}, {100 << 10, 0}} {
			b := testutil.MustAlloc(t, a, c.size, c.align) // before the mode is on
			stop := checked.Handles()
			require.NotPanics(t, func() {
				quarry.SliceOf(b)
				quarry.PtrOf(&b[c.size-1])
				quarry.StringOf("a literal"[2:])
				quarry.SliceOf(global[:])
				quarry.SliceOf(make([]int, 0))
				quarry.PtrOf(new(struct{}))
				quarry.PtrOf[int](nil)
			})
			stop()
			a.Free(b)
		}
	}
}
