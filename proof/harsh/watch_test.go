package harsh

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime/pprof"
	"runtime/trace"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/testutil"
	"github.com/quarry-alloc/quarry/watch"
)

//go:noinline
func peek(b []byte) byte { return b[len(b)-1] }

// endureFaults is endure, with the workers' heap watched. After each round they also use a freed
// block of another heap, by way of touch, and dereference nil.
func endureFaults(t *testing.T, through func(round func() error) error, touch func([]byte)) {
	config := watch.Config{SamplesPerSecond: 1 << 30, Report: func(watch.Report) {}}
	faulty := openHeap(t)
	w, err := watch.Start(faulty, config)
	require.NoError(t, err)
	if !w.CatchesReads() {
		t.Skip("this build has no signal handler")
	}
	var once sync.Once
	var sound *watch.Watcher
	var rounds atomic.Int64
	endure(t, func(h *quarry.Heap, rng *rand.Rand) {
		once.Do(func() { sound, err = watch.Start(h, watch.Config{SamplesPerSecond: 2000, Report: config.Report}) })
		everything(h, rng)
	}, func(round func() error) error {
		return through(func() error {
			b := quarry.Make[byte](faulty, sizes[rounds.Add(1)%int64(len(sizes))])
			faulty.Free(b)
			touch(b)
			var none *int
			if testutil.PanicOf(func() { *none = 1 }) == nil {
				return errors.New("nil was dereferenced")
			}
			return round()
		})
	})
	require.NoError(t, err)
	sound.Stop()
	w.Stop()
	require.Empty(t, sound.Reports())
	// A block may leave the quarantine while its worker is suspended.
	require.InEpsilon(t, rounds.Load(), faulty.Stats().Caught, 0.2, fmt.Sprint(faulty.Stats()))
}

func TestFaultsUnderProfilingAndTracing(t *testing.T) {
	if pprof.StartCPUProfile(io.Discard) == nil {
		defer pprof.StopCPUProfile()
	}
	if trace.Start(io.Discard) == nil {
		defer trace.Stop()
	}
	endureFaults(t, directly, func(b []byte) { peek(b) })
}

func TestFaultsAtEveryDepthOfAFreshStack(t *testing.T) {
	endureFaults(t, atEveryDepth(), func(b []byte) { copy(make([]byte, len(b)), b) })
}
