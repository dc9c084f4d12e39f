package cache_test

import (
	"bytes"
	"encoding/binary"
	"os"
	"runtime/debug"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/cache"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

func open(tb testing.TB, maxBytes int64) *cache.Cache {
	c, err := cache.New(cache.Config{MaxBytes: maxBytes})
	require.NoError(tb, err)
	tb.Cleanup(func() { require.NoError(tb, c.Close()) })
	return c
}

// keyOf returns a key of 16 bytes. It is inlined, so the key can stay on the stack.
func keyOf(n int) string {
	var key [16]byte
	binary.BigEndian.PutUint64(key[4:], uint64(n))
	return string(key[:])
}

// filler is what values are cut from, each at its own offset.
var filler = func() []byte {
	b := bytes.Repeat([]byte{0}, 9*mib)
	for i := range b {
		b[i] = byte(i * 7 >> 2)
	}
	return b
}()

// sizes is a range of lengths of values.
type sizes struct{ least, most int }

var (
	small = sizes{50, 200}
	large = sizes{2 * kib, 8 * kib}
)

func (s sizes) value(n int) []byte {
	return filler[n%1021:][:s.least+int(uint32(n)*2654435761>>4)%(s.most-s.least+1)]
}

// fill sets new keys, from first on, until it has written so many bytes. It returns the
// next key.
func fill(tb testing.TB, c *cache.Cache, first int, s sizes, total int64) int {
	for n := first; ; n++ {
		if total <= 0 {
			return n
		}
		value := s.value(n)
		if err := c.Set(keyOf(n), value, 0); err != nil {
			tb.Fatalf("Set of key %d, with %d bytes: %v", n, len(value), err)
		}
		total -= int64(16 + len(value))
	}
}

// nativeOnly skips a long test of one goroutine where it would take ten times as long, and
// show nothing new: under the race detector or an emulator.
func nativeOnly(t *testing.T) {
	info, _ := debug.ReadBuildInfo()
	if os.Getenv("QUARRY_EMULATED") != "" || info != nil && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("it is long, and runs natively")
	}
}

// assertFull checks that a cache's entries take from so many percent of its size to all of it.
func assertFull(t *testing.T, c *cache.Cache, maxBytes, percent int64) {
	t.Helper()
	assert.Greater(t, c.Stats().Bytes, maxBytes*percent/100)
	assert.LessOrEqual(t, c.Stats().Bytes, maxBytes)
}
