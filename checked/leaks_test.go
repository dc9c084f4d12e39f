package checked_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/checked"
)

func TestLiveGroupsBySite(t *testing.T) {
	a := checked.New(nil)
	var blocks [][]byte
	for range 4 {
		blocks = append(blocks, allocateHere(a, 10))
	}
	a.Free(blocks[0])
	large, _ := a.Resize(quarry.Make[byte](a, 1000), 900)

	sites := a.Live()
	require.Len(t, sites, 2)
	assert.Contains(t, sites[0].String(), "900 bytes in 1 block")
	assert.NotContains(t, sites[0].String(), "allocateHere")
	assert.Equal(t, 3, sites[1].Blocks)
	assert.EqualValues(t, 30, sites[1].Bytes)
	assert.Contains(t, sites[1].String(), "allocateHere")

	for _, b := range append(blocks[1:], large) {
		a.Free(b)
	}
	assert.Empty(t, a.Live())
	a.Flush()
}

type fakeTest struct {
	failures []string
	cleanup  func()
}

func (*fakeTest) Helper()            {}
func (f *fakeTest) Cleanup(c func()) { f.cleanup = c }
func (f *fakeTest) Errorf(format string, args ...any) {
	f.failures = append(f.failures, fmt.Sprintf(format, args...))
}

// failuresOf returns what ForTest makes of a test.
func failuresOf(parent quarry.Allocator, test func(quarry.Allocator)) []string {
	var f fakeTest
	test(checked.ForTest(&f, parent))
	f.cleanup()
	return f.failures
}

func TestForTest(t *testing.T) {
	assert.Empty(t, failuresOf(nil, func(a quarry.Allocator) { a.Free(allocateHere(a, 10)) }))

	failures := failuresOf(quarry.GoHeap(), func(a quarry.Allocator) {
		leaked, freed := allocateHere(a, 10), allocateHere(a, 20)
		a.Free(freed)
		a.Free(freed)
		freed[0], *pastCap(leaked, 0) = 1, 1
	})
	require.Len(t, failures, 4)
	for _, want := range []string{"double free", "leak of 10 bytes", "overrun", "use after free"} {
		assert.Contains(t, fmt.Sprint(failures), want)
	}
}

func TestForTestExplainsAParentThatClosedTooSoon(t *testing.T) {
	h, err := quarry.NewHeap(quarry.Config{})
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip(err)
	}
	require.NoError(t, err)
	failures := failuresOf(h, func(a quarry.Allocator) {
		defer h.Close()
		a.Free(allocateHere(a, 10))
	})
	require.Len(t, failures, 1)
	assert.Contains(t, failures[0], "the parent's memory is gone")
}
