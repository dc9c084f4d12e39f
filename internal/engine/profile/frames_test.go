//go:build amd64 && gc && !purego

package profile

import (
	"iter"
	"reflect"
	"testing"

	"github.com/stretchr/testify/assert"
)

// If the walk failed, profiles would still be right, and only slow.
func TestFramePointersReachTheTop(t *testing.T) {
	walk := func() { assert.NotZero(t, frameHash(1<<20)) }
	walk()
	below(5000, walk) // the stack has moved
	reflect.ValueOf(walk).Call(nil)

	next, stop := iter.Pull(func(func(int) bool) { walk() })
	next()
	stop()

	assert.Panics(t, func() {
		defer walk()
		var p *int
		*p = 1
	})
}

func TestFrameHashStopsAtDepth(t *testing.T) {
	var short, long [2]uint64
	for i := range 2 {
		below(10+i, func() { short[i], long[i] = frameHash(5), frameHash(maxDepth) })
	}
	assert.Equal(t, short[0], short[1])
	assert.NotEqual(t, long[0], long[1])
}
