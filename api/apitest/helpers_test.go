package apitest_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api/apitest"
	"github.com/quarry-alloc/quarry/checked"
)

func TestFailNthOtherwiseConforms(t *testing.T) {
	apitest.Run(t, apitest.FailNth(quarry.Default(), 1<<30))
}

func TestFailNthFailsExactlyOneAllocation(t *testing.T) {
	for n := 1; n <= 4; n++ {
		a := apitest.FailNth(checked.ForTest(t, nil), n)
		_, _ = a.Alloc(0, 0) // neither counts
		_, _ = a.Alloc(-1, 0)
		var errs [3]error
		var first, second []byte
		first, errs[0] = a.Alloc(10, 0)
		second, errs[1] = a.AllocZeroed(10, 0)
		second, _ = a.Resize(second, 5)
		second, errs[2] = a.Realloc(second, 1000, 0)
		for i, err := range errs {
			if i+1 == n {
				assert.ErrorIs(t, err, quarry.ErrOutOfMemory)
			} else {
				assert.NoError(t, err)
			}
		}
		_, err := a.Realloc(second, 0, 0)
		require.NoError(t, err)
		a.Free(first)
		assert.Equal(t, n <= len(errs), a.Failed())
	}
	assert.Panics(t, func() { apitest.FailNth(nil, 1) })
	assert.Panics(t, func() { apitest.FailNth(quarry.GoHeap(), 0) })
}

func TestNoAlloc(t *testing.T) {
	a := apitest.NoAlloc()
	const asked = "apitest: 5 bytes were asked of NoAlloc"
	assert.PanicsWithError(t, asked, func() { _, _ = a.Alloc(5, 0) })
	assert.PanicsWithError(t, asked, func() { _, _ = a.AllocZeroed(5, 0) })
	assert.PanicsWithError(t, asked, func() { _, _ = a.Realloc(nil, 5, 0) })
	assert.Panics(t, func() { a.Free(make([]byte, 1)) })
	assert.Panics(t, func() { a.Resize(make([]byte, 1), 1) })

	b, err := a.Alloc(0, 0)
	assert.NoError(t, err)
	a.Free(b)
	assert.Equal(t, 5, a.GoodSize(5, 0))
	assert.Zero(t, a.GoodSize(5, 3))
}
