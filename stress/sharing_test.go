package main

import (
	"io"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/cache"
	"github.com/quarry-alloc/quarry/reclaim"
)

func TestShortRunsOfSharing(t *testing.T) {
	require.NoError(t, newTestHeap(t, shortConfig(t).heap).Close())
	for _, subject := range []string{"cache", "reclaim"} {
		var out strings.Builder
		assert.Zero(t, command(t.Context(), shortArgs(t, "-subject", subject, "-live-mib=2"), openHeap, &out, &out), &out)
		assert.Regexp(t, `on `+subject+`(?s:.*)\d{5} steps`, out.String())
	}
}

type dropsWrites struct{ *cache.Cache }

func (c dropsWrites) Set(key string, value []byte, ttl time.Duration) error {
	if rand.IntN(10) == 0 {
		return nil
	}
	return c.Cache.Set(key, value, ttl)
}

type ignoresTTL struct{ *cache.Cache }

func (c ignoresTTL) Set(key string, value []byte, _ time.Duration) error {
	return c.Cache.Set(key, value, 0)
}

type cutsKeys struct{ *cache.Cache }

func (c cutsKeys) Get(dst []byte, key string) ([]byte, bool) { return c.Cache.Get(dst, key[:1]) }

type neverClears struct{ *cache.Cache }

func (neverClears) Clear() {}

type freesAtOnce struct {
	*reclaim.Domain
	heap heap
}

func (d freesAtOnce) Retire(b []byte) { d.heap.Free(b) }

type forgetsFunctions struct{ *reclaim.Domain }

func (forgetsFunctions) Defer(func()) {}

func TestFaultsInSharingAreFound(t *testing.T) {
	cfg := shortConfig(t, "-live-mib=2")
	cfg.patience = 50 * time.Millisecond
	ofCache := func(wrap func(*cache.Cache) byteCache) sharing {
		c, err := cache.New(cache.Config{MaxBytes: cfg.live})
		require.NoError(t, err)
		t.Cleanup(func() { assert.NoError(t, c.Close()) })
		return newSharedCache(wrap(c), cfg)
	}
	h := newTestHeap(t, cfg.heap)
	defer h.Close()
	for i, c := range []struct {
		want   faultKind
		cycles int // 0 for until it is found
		broken sharing
	}{
		{stale, 0, ofCache(func(c *cache.Cache) byteCache { return dropsWrites{c} })},
		{stale, 0, ofCache(func(c *cache.Cache) byteCache { return ignoresTTL{c} })},
		{corrupted, 0, ofCache(func(c *cache.Cache) byteCache { return cutsKeys{c} })},
		{stranded, 1, ofCache(func(c *cache.Cache) byteCache { return neverClears{c} })},
		{stranded, 1, &sharedBlocks{heap: h, live: cfg.live, domain: forgetsFunctions{reclaim.New(h)}}},
		{corrupted, 0, &sharedBlocks{heap: h, live: cfg.live, domain: freesAtOnce{reclaim.New(h), h}}},
	} {
		cfg.cycles = c.cycles
		assert.ErrorContains(t, share(t.Context(), cfg, c.broken, io.Discard), string(c.want), i)
	}
}
