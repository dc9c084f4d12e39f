package main

// allocBatch adds several blocks of one size to the worker's own, or none.
func (w *worker) allocBatch() {
	size, align := w.phase.size(w.rng), pick(w.rng, 0, 0, 64)
	good := w.goodSize(size, align)
	// The whole batch is paid for at once, so it must fit in its blocks' tier.
	n := spread(w.rng, 1, 64)
	for n > 1 && (good > mib || tierOf(n*good) != tierOf(good)) {
		n /= 2
	}
	if w.held() >= mostBlocks || !w.purse.afford(0, n*good) {
		return
	}

	batch := make([][]byte, n)
	if err := w.heap.AllocBatch(batch, size, align); err != nil {
		w.checkRefusal(batchAllocs, size, align, err)
		checkCleared(batch, "a failed AllocBatch")
		w.purse.settle(0, 0)
		return
	}
	w.purse.settle(0, n*good)
	for _, data := range batch {
		checkShape(batchAllocs, data, size, align)
		if cap(data) != good {
			fail(wrongSize, "AllocBatch(%d, %d) gave %s, but GoodSize is %d", size, align, describe(data), good)
		}
		w.keep(w.stamped(data, w.id, align))
	}
	w.counts[batchAllocs] += int64(n)
}

// freeBatch frees blocks of any sizes in one call.
func (w *worker) freeBatch(blocks []block) {
	batch := make([][]byte, len(blocks))
	for i, b := range blocks {
		w.verify(b, "before FreeBatch")
		batch[i] = b.data
	}
	w.heap.FreeBatch(batch)
	checkCleared(batch, "FreeBatch")
	for _, b := range blocks {
		w.purse.settle(cap(b.data), 0)
	}
	w.counts[batchFrees] += int64(len(blocks))
}

func checkCleared(batch [][]byte, call string) {
	for i, data := range batch {
		if data != nil {
			fail(wrongSize, "%s left %s in element %d", call, describe(data), i)
		}
	}
}
