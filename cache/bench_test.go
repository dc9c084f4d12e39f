package cache_test

import (
	"errors"
	"io"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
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

// BenchmarkShift writes large values into a cache that is full of small ones. Give it a count of 50,000.
func BenchmarkShift(b *testing.B) {
	const budget = 256 * mib
	c := open(b, budget)
	for n := fill(b, c, 0, small, budget); b.Loop(); n++ {
		if err := c.Set(keyOf(n), large.value(n), 0); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkSnapshot(b *testing.B) {
	const budget = 512 * mib
	c, path := open(b, budget), filepath.Join(b.TempDir(), "snapshot")
	fill(b, c, 0, small, budget*3/4)
	require.NoError(b, c.SaveFile(path, ""))
	for name, do := range map[string]func() error{
		"Save":     func() error { return c.Save(io.Discard, "") },
		"SaveFile": func() error { return c.SaveFile(path, "") },
		"RestoreFile": func() error {
			fresh := open(b, budget)
			return errors.Join(fresh.RestoreFile(path, ""), fresh.Close())
		},
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				require.NoError(b, do())
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*c.Len()), "ns/entry")
		})
	}
}

func BenchmarkTyped(b *testing.B) {
	c := openTyped[uint64, record](b)
	b.Run("Set", func(b *testing.B) {
		for n := uint64(0); b.Loop(); n++ {
			if err := c.Set(n%1024, someone, 0); err != nil {
				b.Fatal(err)
			}
		}
	})
	b.Run("Get", func(b *testing.B) {
		for n := uint64(0); b.Loop(); n++ {
			c.Get(n % 1024)
		}
	})
}
