package main

import (
	"math"
	"time"
)

// histogram counts durations, to within 5%.
type histogram struct {
	counts         [32 * 16]int // 16 for each doubling
	n              int
	total, slowest time.Duration
}

func (h *histogram) add(d time.Duration) {
	h.counts[min(int(16*math.Log2(float64(max(d, 1)))), len(h.counts)-1)]++
	h.n, h.total, h.slowest = h.n+1, h.total+d, max(h.slowest, d)
}

func (h *histogram) mean() float64 { return float64(h.total) / float64(h.n) }

// quantile returns nanoseconds that at least a share q of the durations are under.
func (h *histogram) quantile(q float64) float64 {
	i := 0
	for seen := 0; float64(seen) < q*float64(h.n); i++ {
		seen += h.counts[i]
	}
	return math.Exp2(float64(i) / 16)
}
