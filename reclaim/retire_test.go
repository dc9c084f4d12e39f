package reclaim

import (
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/reclaim/hazard"
)

// A goroutine that changes P leaves blocks in bags that it may never claim again.
func TestAPoolsBlocksAreNotLeftInOtherBags(t *testing.T) {
	for _, closed := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			const bags = 8
			pool := quarry.NewPool(quarry.GoHeap())
			defer pool.Close()
			d := New(pool)
			if closed {
				assert.NoError(t, d.Close())
			}
			read := d.Enter()
			var held []*hazard.Record[bag]
			for range bags {
				d.Retire(quarry.Make[byte](pool, 8))
				held = append(held, d.blockBags.Claim(bagInUse)) // so that the next goes elsewhere
			}
			for _, record := range held {
				record.Vacate()
			}

			d.Retire(quarry.Make[byte](pool, batchBytes))
			assert.EqualValues(t, bags+1, d.Pending().Blocks, "the read holds all of them back")
			read.Leave()
			d.Retire(quarry.Make[byte](pool, batchBytes))
			assert.Zero(t, d.Pending(), "closed: %v", closed)
		})
	}
}
