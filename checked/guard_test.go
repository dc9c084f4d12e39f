//go:build unix || windows

package checked_test

import (
	"os"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api/apitest"
	"github.com/quarry-alloc/quarry/checked"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

var loaded byte

var accesses = map[string]func(*byte){
	"read":  func(p *byte) { loaded = *p },
	"write": func(p *byte) { *p = 1 },
}

func TestGuardPagesConform(t *testing.T) {
	a := checked.New(apitest.NoAlloc(), checked.GuardPages())
	apitest.Run(t, a)
	a.Flush()
	assert.Empty(t, a.Live())
}

func TestGuardPagesStopTheAccessItself(t *testing.T) {
	page := quarry.PageSize()
	a := record(t, checked.GuardPages())
	for name, access := range accesses {
		touch := func(p *byte) (reached bool) {
			a.Watch(func() {
				misuseHere(func() { access(p) })
				reached = true
			})
			return reached
		}
		for _, size := range []int{1, 100, page, 3*page + 8} {
			b := allocateHere(a, size)
			assert.True(t, touch(pastCap(b, -1)), name)
			assert.False(t, touch(pastCap(b, 0)), name)
			r := a.take(t, checked.Overrun, "Watch")
			assert.Equal(t, (size+7)&^7, r.Offset)
			assertStacks(t, r, false)

			freeHere(a, b)
			assert.False(t, touch(&b[size/2]), name)
			r = a.take(t, checked.UseAfterFree, "Watch")
			assert.Equal(t, size/2, r.Offset)
			assertStacks(t, r, true)
		}
		for _, align := range []int{64, page, 16 * page} {
			b := quarry.MakeAligned[byte](a, 100, align)
			assert.False(t, touch(pastCap(b, 0)), name)
			assert.Equal(t, cap(b), a.take(t, checked.Overrun, "Watch").Offset)
			a.Free(b)
		}
	}
}

func TestWatchPassesOtherPanicsOn(t *testing.T) {
	a, other := record(t, checked.GuardPages()), record(t, checked.GuardPages())
	assert.PanicsWithValue(t, "mine", func() { a.Watch(func() { panic("mine") }) })
	b := allocateHere(other, 8)
	other.Watch(func() { a.Watch(func() { *pastCap(b, 0) = 1 }) })
	assert.Equal(t, 8, other.take(t, checked.Overrun, "Watch").Size)
	other.Free(b)
}

func TestAnUnwatchedFaultEndsTheProgram(t *testing.T) {
	output, err := testutil.InChild(t, func() {
		b := allocateHere(checked.New(nil, checked.GuardPages()), 8)
		misuseHere(func() { loaded = *pastCap(b, 0) })
	})
	assert.Error(t, err)
	assert.Contains(t, output, "unexpected fault address")
	assert.Contains(t, output, "misuseHere")
}

func TestGuardPagesLeaveTheRuntimeSomeMappings(t *testing.T) {
	limit, _ := os.ReadFile("/proc/sys/vm/max_map_count")
	if runtime.GOOS != "linux" || string(limit) != "65530\n" {
		t.Skip("needs Linux's usual vm.max_map_count")
	}
	a := checked.ForTest(t, nil, checked.GuardPages(), checked.Quarantine(0))
	var blocks [][]byte
	b, err := a.Alloc(8, 0)
	for ; err == nil; b, err = a.Alloc(8, 0) {
		blocks = append(blocks, b)
	}
	assert.ErrorIs(t, err, quarry.ErrOutOfMemory)
	assert.ErrorContains(t, err, "vm.max_map_count")
	require.Greater(t, len(blocks), 20_000)
	for _, b := range blocks {
		a.Free(b)
	}
	a.Free(allocateHere(a, 8))
}
