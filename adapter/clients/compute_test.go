package clients

import (
	"context"
	"strconv"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/compute"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/adapter"
)

// castToStrings is the recipe in docs/operations.md.
func castToStrings(ctx context.Context, column arrow.Array, mem memory.Allocator) (arrow.Array, error) {
	ctx = compute.WithAllocator(ctx, memory.NewGoAllocator()) // what the kernel leaks is collected
	result, err := compute.CastToType(ctx, column, arrow.BinaryTypes.String)
	if err != nil {
		return nil, err
	}
	defer result.Release()
	return array.Concatenate([]arrow.Array{result}, mem) // a copy in Quarry's memory
}

func integers(mem memory.Allocator) arrow.Array {
	b := array.NewInt64Builder(mem)
	defer b.Release()
	for i := range int64(rows) {
		b.Append(i)
	}
	return b.NewArray()
}

func TestKernelsOnGosHeapLeaveNothingBehind(t *testing.T) {
	onEach(t, func(t *testing.T, a quarry.Allocator) {
		mem := adapter.NewArrow(a)
		column := integers(mem)
		defer column.Release()
		for range 10 {
			texts, err := castToStrings(t.Context(), column, mem)
			require.NoError(t, err)
			require.Equal(t, strconv.Itoa(rows-1), texts.(*array.String).Value(rows-1))
			texts.Release()
		}
	})
}

// If this fails, Arrow has mended the leak, and the warning in the docs can go.
func TestKernelsOnAHeapLeak(t *testing.T) {
	h := newHeap(t, quarry.Config{})
	mem := adapter.NewArrow(h)
	column := integers(mem)
	for range 100 {
		texts, err := compute.CastToType(compute.WithAllocator(t.Context(), mem), column, arrow.BinaryTypes.String)
		require.NoError(t, err)
		texts.Release()
	}
	column.Release()
	t.Logf("%.1f MiB are left", float64(h.Stats().InUse)/(1<<20))
	require.Greater(t, h.Stats().InUse, int64(100*rows))
}
