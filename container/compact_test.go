package container

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/checked"
	"github.com/quarry-alloc/quarry/internal/container/hashindex"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// moveCounter is a heap that counts what Relocate moves.
type moveCounter struct {
	*quarry.Heap
	moves, bytes int
}

func (c *moveCounter) Relocate(b []byte) ([]byte, bool) {
	b, moved := c.Heap.Relocate(b)
	if moved {
		c.moves, c.bytes = c.moves+1, c.bytes+cap(b)
	}
	return b, moved
}

func valueFor(i, size int) []byte { return bytes.Repeat([]byte{byte(i)}, size) }

func TestCompactAtTheLimit(t *testing.T) {
	rng := testutil.Rand(t)
	for _, c := range []struct{ least, most int }{{50, 200}, {9000, 10_000}} {
		h := &moveCounter{Heap: newHeap(t, 32<<20)}
		m, sizes := NewBytesMap(h), make(map[int]int)
		for i := 0; ; i++ {
			size := c.least + rng.IntN(c.most-c.least)
			if err := m.PutString(strconv.Itoa(i), valueFor(i, size)); err != nil {
				require.ErrorIs(t, err, api.ErrOutOfMemory)
				break
			}
			sizes[i] = size
		}
		for i := range len(sizes) {
			if rng.IntN(10) != 0 {
				m.DeleteString(strconv.Itoa(i))
				delete(sizes, i)
			}
		}

		for more := true; more; {
			h.bytes = 0
			more = m.CompactStep()
			require.Less(t, h.bytes, 400<<10)
		}
		m.Compact()
		checkIndex(t, &m.index)
		stats := h.Stats()
		// Each of some 20 classes may keep a slab or two that is not full.
		require.Less(t, stats.Committed, testutil.Packed(stats.InUse)+400<<10)
		require.Less(t, h.moves, m.Len()*11/10)
		require.Len(t, sizes, m.Len())
		for i, size := range sizes {
			value, _ := m.GetString(strconv.Itoa(i))
			same(t, true, bytes.Equal(valueFor(i, size), value))
		}
		require.NoError(t, m.PutString("new", make([]byte, 16<<20)))
		m.Free()
	}
}

func TestMapFollowsModelBetweenCompactSteps(t *testing.T) {
	rng := testutil.Rand(t)
	for _, a := range []quarry.Allocator{newStrict(t), checked.ForTest(t, nil, checked.Quarantine(0))} {
		m, model := NewMap[int, int](a), make(map[int]int)
		for _, tide := range []int{20_000, 3000, 9000, 500, 3, 0, 2000, 1} {
			for key := range model {
				if len(model) > tide {
					same(t, true, m.Delete(key))
					delete(model, key)
				}
				if rng.IntN(300) == 0 {
					m.CompactStep()
				}
			}
			for len(model) < tide {
				key := rng.Int()
				require.NoError(t, m.Put(key, tide))
				if model[key] = tide; rng.IntN(300) == 0 {
					m.CompactStep()
				}
			}
			checkIndex(t, &m.index)
			m.Compact()
			checkIndex(t, &m.index)
			require.Equal(t, model, maps.Collect(m.All()))
			require.LessOrEqual(t, m.index.Cap(), 4*tide+min(tide, 1)*hashindex.GroupSlots)
		}
		m.Free()
	}
}

func TestCompactNeedsNoMemory(t *testing.T) {
	a := newStrict(t)
	m := NewMap[int, int](a)
	defer m.Free()
	for i := range 20_000 {
		require.NoError(t, m.Put(i, i))
	}
	for _, keep := range []int{3000, 10} {
		for i := keep; i < 20_000; i++ {
			m.Delete(i)
		}
		before := a.live
		a.refuse = refuseAll
		m.Compact()
		checkIndex(t, &m.index)
		require.Less(t, a.live, before/2)
		require.Equal(t, keep, m.Len())
	}
}

func TestEntriesAndLoopsSurviveCompact(t *testing.T) {
	h := &moveCounter{Heap: newHeap(t, 0)}
	m, entries := NewBytesMap(checked.ForTest(t, h, checked.Quarantine(0))), make(map[string]Entry)
	defer m.Free()
	const n = 20_000
	for i := range n {
		e, err := m.PutEntry([]byte(strconv.Itoa(i)), valueFor(i, 40))
		require.NoError(t, err)
		entries[strconv.Itoa(i)] = e
	}
	maps.DeleteFunc(entries, func(key string, _ Entry) bool { return key[len(key)-1] != '7' && m.DeleteString(key) })

	seen := make(map[string]int)
	for key := range m.All() {
		if seen[string(key)]++; len(seen)%700 == 1 {
			m.Compact()
		}
	}
	require.Len(t, seen, n/10)
	require.Greater(t, h.moves, n/20)
	m.Compact()
	for key, e := range entries {
		got, value, ok := m.At(e)
		i, _ := strconv.Atoi(key)
		same(t, true, ok && string(got) == key && bytes.Equal(value, valueFor(i, 40)) && seen[key] == 1)
	}
}

// BenchmarkCompact fills a heap to its limit, deletes a random 90% and compacts in
// steps. The time is that of all the steps.
func BenchmarkCompact(b *testing.B) {
	for range b.N {
		b.StopTimer()
		heap, err := quarry.NewHeap(quarry.Config{Limit: 512 << 20})
		require.NoError(b, err)
		h, rng, value := &moveCounter{Heap: heap}, rand.New(rand.NewPCG(1, 2)), make([]byte, 200)
		m, n := NewBytesMap(h), 0
		for m.PutString(strconv.Itoa(n), value[:50+rng.IntN(151)]) == nil {
			n++
		}
		for i := range n {
			if rng.IntN(10) != 0 {
				m.DeleteString(strconv.Itoa(i))
			}
		}
		before := h.Stats()
		var steps []time.Duration
		b.StartTimer()
		for more := true; more; {
			start := time.Now()
			more = m.CompactStep()
			steps = append(steps, time.Since(start))
		}
		b.StopTimer()
		h.Release()
		after := h.Stats()
		slices.Sort(steps)
		b.ReportMetric(float64(before.InUse)/(1<<20), "MiB-in-use-before")
		b.ReportMetric(float64(after.InUse)/(1<<20), "MiB-in-use")
		b.ReportMetric(float64(after.Committed)/float64(after.InUse), "committed/in-use")
		b.ReportMetric(float64(h.moves)/float64(m.Len()), "moves/entry")
		b.ReportMetric(float64(steps[len(steps)*99/100]), "p99-step-ns")
		b.ReportMetric(float64(steps[len(steps)-1]), "longest-step-ns")
		require.NoError(b, h.Close())
	}
}
