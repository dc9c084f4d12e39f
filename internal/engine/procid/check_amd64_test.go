//go:build amd64 && gc && goexperiment.regabiargs && go1.26 && !go1.28 && !purego && !race && !asan && !msan && !quarryhooks && (linux || darwin || freebsd || windows)

package procid

import (
	"runtime"
	"testing"
	_ "unsafe" // for go:linkname

	"github.com/stretchr/testify/assert"
	"golang.org/x/sync/errgroup"
)

//go:linkname procPin runtime.procPin
func procPin() int

//go:linkname procUnpin runtime.procUnpin
func procUnpin()

func TestTheRuntimeIsAsExpectedOnEveryP(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(8))
	var group errgroup.Group
	for range 32 {
		group.Go(func() error {
			for range 2000 {
				assert.True(t, Sound(procPin, procUnpin))
			}
			return nil
		})
	}
	assert.NoError(t, group.Wait())
}

func TestAnotherLayoutIsRefusedWithoutACrash(t *testing.T) {
	for field := range 4 {
		for shift := -48; shift <= 48; shift += 4 {
			wrong := expected
			*[]*int{&wrong.gToM, &wrong.mToG, &wrong.mToP, &wrong.pToM}[field] += shift
			assert.Equal(t, shift == 0, wrong.hold(procPin, procUnpin), "%+v", wrong)
		}
	}
	assert.False(t, Sound(func() int { return procPin() + 1 }, procUnpin))
}
