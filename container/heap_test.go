package container

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

func newHeap(t *testing.T, limit int64) *quarry.Heap {
	h, err := quarry.NewHeap(quarry.Config{Limit: limit, ReleaseAfter: -1})
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip(err)
	}
	require.NoError(t, err)
	t.Cleanup(func() {
		require.Zero(t, h.Stats().InUse)
		require.NoError(t, h.Close())
	})
	return h
}

func TestSteadyStateMakesNoGoAllocation(t *testing.T) {
	if testutil.Asan {
		t.Skip("-asan moves locals to Go's heap")
	}
	c := newOneOfEach(newHeap(t, 0))
	defer c.free()
	names, sorted := NewStringMap[int](c.buffer.alloc), NewOrderedMap[string, int](c.buffer.alloc)
	defer names.Free()
	defer sorted.Free()
	numbers := NewOrderedMap[int, int](c.buffer.alloc)
	defer numbers.Free()
	var err error
	require.Zero(t, testing.AllocsPerRun(100, func() {
		var text [20]byte
		err = errors.Join(err, names.Put(string(text[:]), 1), sorted.Put("key", 1), numbers.Put(1, 1))
		names.Get(string(text[:]))
		sorted.Floor("lock")
		for key := range names.Keys() {
			names.Delete(key)
		}
		for key := range sorted.Range("a", "z") {
			sorted.Delete(key)
		}
		for key := range numbers.Keys() {
			numbers.Delete(key)
		}
		var key, value [40]byte // these must stay on the stack
		_, putErr := c.bytes.PutEntry(key[:], value[:8], value[8:])
		_, writeErr := c.buffer.WriteRune('世')
		err = errors.Join(err, putErr, writeErr, c.add(), c.vector.Append(1, 2))
		c.bytes.Get(key[:])
		c.bytes.Delete(key[:])
		for key := range c.bytes.All() {
			c.bytes.Delete(key)
		}
		for key := range c.ints.All() {
			c.ints.Delete(key)
		}
		for e := range c.list.All() {
			c.list.Remove(e)
		}
		c.vector.Clear()
		c.buffer.Clear()
	}))
	require.NoError(t, err)
}

func TestVectorUsesTheWholeBlock(t *testing.T) {
	h := newHeap(t, 0)
	v := NewVector[uint32](h)
	defer v.Free()
	for _, n := range []int{1, 1001, 100_001, 3_000_001} {
		require.NoError(t, v.Grow(n-v.Len()))
		require.EqualValues(t, h.Stats().InUse, 4*v.Cap())
		for v.Len() < n {
			same(t, nil, v.Push(uint32(v.Len())))
		}
	}
	for i, x := range v.All() {
		same(t, uint32(i), x)
	}
}

// A cache on a full heap evicts until each put succeeds.
func TestLRUAtTheHeapsLimit(t *testing.T) {
	h := newHeap(t, 4<<20)
	values, order := NewBytesMap(h), NewList[Entry](h)
	defer values.Free()
	defer order.Free()
	put := func(key []byte) error {
		entry, err := values.PutEntry(key, make([]byte, 200), key)
		if err != nil {
			return err
		}
		if _, err = order.PushFront(entry); err != nil {
			values.Delete(key)
		}
		return err
	}
	evicted := 0
	for i := 0; evicted < 20_000; i++ {
		for err := put(decimal(i)); err != nil; err = put(decimal(i)) {
			same(t, true, errors.Is(err, quarry.ErrOutOfMemory))
			key, value, _ := values.At(order.Remove(order.Back()))
			same(t, string(decimal(evicted)), string(value[200:]))
			same(t, true, values.Delete(key))
			evicted++
		}
	}
	require.Equal(t, order.Len(), values.Len())
	require.Greater(t, values.Len(), 8000)
	checkIndex(t, &values.index)
}
