package quarry_test

import (
	"runtime"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/checked"
)

type linked struct {
	next   quarry.Ptr[linked]
	name   quarry.String
	digits quarry.Slice[int]
}

func TestHandlesAloneKeepAStructureWhole(t *testing.T) {
	for name, a := range map[string]quarry.Allocator{
		"GoHeap": quarry.GoHeap(), "checked": checked.ForTest(t, nil),
	} {
		t.Run(name, func(t *testing.T) {
			const count = 1000
			var head quarry.Ptr[linked]
			for i := range count {
				text, err := quarry.CloneString(a, strconv.Itoa(i))
				require.NoError(t, err)
				n := quarry.New[linked](a)
				*n = linked{head, quarry.StringOf(text), quarry.SliceOf(quarry.Append(a, nil, i, -i))}
				head = quarry.PtrOf(n)
			}
			runtime.GC()
			for i := range 10 * count { // overwrites whatever was collected
				runtime.KeepAlive(slices.Grow([]byte(nil), 1+i%64))
			}
			for i := count - 1; i >= 0; i-- {
				n := head.Get()
				text, digits := n.name.Get(), n.digits.Get()
				require.Equal(t, strconv.Itoa(i), text)
				require.Equal(t, []int{i, -i}, digits)
				require.Greater(t, cap(digits), len(digits))
				head = n.next
				quarry.FreeString(a, &text)
				quarry.FreeSlice(a, &digits)
				quarry.Free(a, &n)
			}
			assert.Nil(t, head.Get())
		})
	}
}

func TestZeroHandles(t *testing.T) {
	var zero linked
	assert.Nil(t, zero.next.Get())
	assert.Nil(t, zero.digits.Get())
	assert.Empty(t, zero.name.Get())
	assert.True(t, zero == linked{quarry.PtrOf[linked](nil), quarry.StringOf("abc"[:0]), quarry.SliceOf[int](nil)})
}
