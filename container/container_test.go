package container

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api"
)

func TestGoPointersAreRefused(t *testing.T) {
	type user struct {
		ID   int
		Name string
	}
	_, listErr := new(List[user]).PushBack(user{})
	for i, err := range []error{
		panicOf(func() { NewVector[user](nil) }),
		panicOf(func() { NewList[[2]user](nil) }),
		panicOf(func() { NewMap[user, int](nil) }),
		panicOf(func() { NewMap[int, user](nil) }),
		new(Vector[user]).Push(user{}),
		new(Map[user, int]).Put(user{}, 0),
		new(Map[int, user]).Put(0, user{}),
		listErr,
	} {
		require.ErrorIs(t, err, api.ErrGoPointers, "case %d", i)
		require.ErrorContains(t, err, "Name", "case %d", i)
	}
	require.ErrorIs(t, panicOf(func() { NewVector[time.Time](nil) }), api.ErrGoPointers)
	require.ErrorContains(t, panicOf(func() { NewMap[string, int](nil) }), "StringMap")
	require.ErrorIs(t, panicOf(func() { NewMap[any, int](nil) }), api.ErrGoPointers)
}

// oneOfEach applies the calls that all containers have to one of each.
type oneOfEach struct {
	vector *Vector[int]
	ints   *Map[float64, int]
	bytes  *BytesMap
	list   *List[int]
	buffer *Buffer
}

func newOneOfEach(a quarry.Allocator) oneOfEach {
	return oneOfEach{NewVector[int](a), NewMap[float64, int](a), NewBytesMap(a), NewList[int](a), NewBuffer(a)}
}

func (c oneOfEach) add() error {
	_, err := c.list.PushBack(1)
	return errors.Join(err, c.vector.Push(1), c.ints.Put(1, 1), c.bytes.PutString("1", nil), c.buffer.WriteByte(1))
}

func (c oneOfEach) free() {
	for _, each := range []interface{ Free() }{c.vector, c.ints, c.bytes, c.list, c.buffer} {
		each.Free()
	}
}

func (c oneOfEach) requireEmpty(t *testing.T) {
	require.Zero(t, c.vector.Len()+c.ints.Len()+c.bytes.Len()+c.list.Len()+c.buffer.Len())
	require.Zero(t, c.list.Front()|c.list.Back())
	_, popped := c.vector.Pop()
	_, inInts := c.ints.Get(1)
	_, inBytes := c.bytes.GetString("1")
	_, _, isEntry := c.bytes.At(Entry{})
	require.False(t, popped || inInts || inBytes || isEntry || c.ints.Delete(1) || c.bytes.DeleteString("1"))
	requireMap(t, nil, c.ints)
	requireBytesMap(t, nil, c.bytes)
	require.Empty(t, listValues(t, c.list))
}

func TestDefaultAllocatorIsKept(t *testing.T) {
	first, second := newStrict(t), newStrict(t)
	defer quarry.SetDefault(quarry.SetDefault(first))
	made := newOneOfEach(nil)
	zero := oneOfEach{new(Vector[int]), new(Map[float64, int]), new(BytesMap), new(List[int]), new(Buffer)}
	zero.free()
	zero.requireEmpty(t)
	require.Zero(t, first.calls, "an empty container holds no memory")
	require.NoError(t, zero.add())

	quarry.SetDefault(second)
	for _, c := range []oneOfEach{zero, made, zero, made} {
		require.NoError(t, c.add())
		require.Positive(t, first.live)
		c.free()
		c.free()
		require.Zero(t, first.live)
		c.requireEmpty(t)
	}
	require.Zero(t, second.calls)
}
