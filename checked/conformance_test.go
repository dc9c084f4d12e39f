package checked_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api/apitest"
	"github.com/quarry-alloc/quarry/checked"
)

func TestConformance(t *testing.T) {
	for name, a := range map[string]*checked.Allocator{
		"GoHeap":       checked.New(quarry.GoHeap()),
		"Default":      checked.New(nil),
		"NoQuarantine": checked.New(nil, checked.Quarantine(0)),
		// The inner one writes to blocks that other goroutines freed.
		"Nested": checked.New(checked.ForTest(t, quarry.GoHeap()), checked.Quarantine(1<<16)),
	} {
		t.Run(name, func(t *testing.T) {
			apitest.Run(t, a)
			a.Check()
			a.Flush()
			assert.Empty(t, a.Live())
		})
	}
}
