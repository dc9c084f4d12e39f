package cache_test

import (
	"testing"
	"time"
)

// These are for profiling. bench/peers/caches compares the cache with others.

func BenchmarkView(b *testing.B) {
	for name, ttl := range map[string]time.Duration{"ttl=none": 0, "ttl=hour": time.Hour} {
		b.Run(name, func(b *testing.B) {
			const entries = 1 << 10
			c := open(b, 4*mib)
			var keys [entries]string
			for n := range keys {
				if keys[n] = keyOf(n); c.Set(keys[n], small.value(n), ttl) != nil {
					b.Fatal("Set failed")
				}
			}
			for n := 0; b.Loop(); n++ {
				if !c.View(keys[n%entries], func([]byte) {}) {
					b.Fatal("a miss")
				}
			}
		})
	}
}

func BenchmarkReplace(b *testing.B) {
	c := open(b, 4*mib)
	for n := 0; b.Loop(); n++ {
		if err := c.Set(keyOf(n%1024), small.value(n), 0); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkEvict(b *testing.B) {
	c := open(b, 256*mib)
	for n := fill(b, c, 0, small, 300*mib); b.Loop(); n++ {
		if err := c.Set(keyOf(n), small.value(n), 0); err != nil {
			b.Fatal(err)
		}
	}
}

// BenchmarkShift replaces a cache's worth of small values with large ones, and back.
func BenchmarkShift(b *testing.B) {
	const budget = 256 * mib
	c := open(b, budget)
	for n := fill(b, c, 0, small, budget); b.Loop(); {
		n = fill(b, c, fill(b, c, n, large, budget), small, budget)
	}
}
