package ptrfree

import (
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

type row struct {
	ID    int
	Cells [4]struct {
		Width float64
		Text  string
	}
}

func checkTypes(t *testing.T) {
	for i, check := range []func() error{
		Check[int], Check[uintptr], Check[complex128], Check[struct{}], Check[[1 << 20]byte],
		Check[[0]*int], Check[atomic.Int64], Check[time.Duration],
		Check[struct {
			_ [0]func()
			n int
		}],
	} {
		assert.NoError(t, check(), "type %d", i)
	}
	for want, check := range map[string]func() error{
		"*int is":                        Check[*int],
		"string is":                      Check[string],
		"[]uint8 is":                     Check[[]byte],
		"map[int]int is":                 Check[map[int]int],
		"chan int is":                    Check[chan int],
		"func() is":                      Check[func()],
		"error is":                       Check[error],
		"unsafe.Pointer is":              Check[unsafe.Pointer],
		".loc has type *time.Location":   Check[time.Time],
		".v has type unsafe.Pointer":     Check[atomic.Pointer[int]],
		".Cells[0].Text has type string": Check[row],
		"[0].Cells[0].Text has":          Check[[1 << 16]row],
	} {
		assert.ErrorIs(t, check(), api.ErrGoPointers, want)
		assert.ErrorContains(t, check(), want)
	}
	if !testutil.Asan {
		assert.Zero(t, testing.AllocsPerRun(100, func() { _, _ = Check[int](), Check[row]() }))
	}
}

func TestCheck(t *testing.T) {
	assert.Zero(t, distrust, "this toolchain's type descriptors differ, so Check is slow")
	checkTypes(t)
}

func TestCheckWithReflectAlone(t *testing.T) {
	defer func(old uintptr) { distrust = old }(distrust)
	distrust = 1
	checkTypes(t)
}

func BenchmarkCheck(b *testing.B) {
	for range b.N {
		if err := Check[[8]int64](); err != nil {
			b.Fatal(err)
		}
	}
}
