package container

import (
	"encoding/binary"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/api/apitest"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/container/hashindex"
	"github.com/quarry-alloc/quarry/internal/container/storage"
)

// A box is an element that owns a block. The checked allocator fails the test
// unless each is destroyed exactly once, in the allocator that it came from.
type box mem.Addr

func newBox(a quarry.Allocator, n int) (box, error) {
	b, err := a.Alloc(4, 0)
	if err == nil {
		binary.LittleEndian.PutUint32(b, uint32(n))
	}
	return box(mem.Start(b)), err
}

func mustBox(t *testing.T, a quarry.Allocator, n int) box {
	b, err := newBox(a, n)
	require.NoError(t, err)
	return b
}

func (b box) value() int                              { return int(binary.LittleEndian.Uint32(storage.At(mem.Addr(b), 4))) }
func cloneBox(a quarry.Allocator, b box) (box, error) { return newBox(a, b.value()) }
func freeBox(a quarry.Allocator, b box)               { storage.Free(a, mem.Addr(b)) }

// cloneFailingInTurn fails each allocation of clone in turn. It checks that a
// failure leaves nothing allocated, and that a success has the source's contents.
func cloneFailingInTurn[C interface{ Free() }](t *testing.T, source C, clone func(quarry.Allocator) (C, error), contents func(C) []int) {
	a, want, failures := newStrict(t), contents(source), 0
	require.NotEmpty(t, want)
	for n, done := 1, false; !done; n++ {
		failing := apitest.FailNth(a, n)
		if c, err := clone(failing); err != nil {
			require.ErrorIs(t, err, api.ErrOutOfMemory)
			require.Nil(t, c)
			failures++
		} else {
			require.Equal(t, want, contents(c))
			require.Positive(t, a.live)
			c.Free()
		}
		require.Zero(t, a.live)
		require.Equal(t, want, contents(source))
		done = !failing.Failed()
	}
	require.Positive(t, failures)
}

func TestVectorOwnsElements(t *testing.T) {
	a := newStrict(t)
	v := NewVector[box](a)
	defer v.Free()
	v.SetDestructor(freeBox)
	for i := range 30 {
		require.NoError(t, v.Push(mustBox(t, a, i)))
	}
	v.Set(0, mustBox(t, a, 99))
	last, _ := v.Pop()
	freeBox(a, last)
	freeBox(a, v.Remove(1))
	require.NoError(t, v.Resize(20))
	require.Equal(t, 20+1, a.live)
	for _, clone := range []CloneFunc[box]{cloneBox, nil} {
		cloneFailingInTurn(t, v, func(a quarry.Allocator) (*Vector[box], error) { return v.Clone(a, clone) },
			func(v *Vector[box]) (values []int) {
				for _, b := range v.All() {
					values = append(values, b.value())
				}
				return values
			})
	}
	v.Clear()
	require.Equal(t, 1, a.live)
	require.NoError(t, v.Push(mustBox(t, a, 0)))
}

func TestMapOwnsValues(t *testing.T) {
	a := newStrict(t)
	m := NewMap[int, box](a)
	defer m.Free()
	m.SetDestructor(freeBox)
	for i := range 40 {
		require.NoError(t, m.Put(i%30, mustBox(t, a, i)))
	}
	require.True(t, m.Delete(3))
	require.Equal(t, 29+1, a.live)
	for _, clone := range []CloneFunc[box]{cloneBox, nil} {
		cloneFailingInTurn(t, m, func(a quarry.Allocator) (*Map[int, box], error) { return m.Clone(a, clone) },
			func(m *Map[int, box]) (values []int) {
				for key, b := range m.All() {
					values = append(values, key*100+b.value())
				}
				slices.Sort(values)
				return values
			})
	}
	m.Clear()
	require.Equal(t, 1, a.live)
	require.NoError(t, m.Put(0, mustBox(t, a, 0)))
}

// Keys spread unevenly, so the copy can outgrow the tables reserved for it.
func TestMapCloneDestroysValueItCannotPut(t *testing.T) {
	a := newStrict(t)
	from, to := NewMap[int, int](a), NewMap[int, int](a)
	defer from.Free()
	defer to.Free()
	for i := range 1000 {
		require.NoError(t, from.Put(i, i))
	}
	to.words = hashindex.WordSeed{} // every key hashes alike, and so to one table
	alive := 0
	to.SetDestructor(func(quarry.Allocator, int) { alive-- })
	require.ErrorIs(t, to.putAll(from, func(_ quarry.Allocator, v int) (int, error) {
		a.refuse = refuseAll
		alive++
		return v, nil
	}), api.ErrOutOfMemory)
	require.Equal(t, to.Len(), alive)
}

func TestListOwnsValues(t *testing.T) {
	a := newStrict(t)
	l := NewList[box](a)
	defer l.Free()
	l.SetDestructor(freeBox)
	push := func(n int) {
		for i := range n {
			_, err := l.PushFront(mustBox(t, a, i))
			require.NoError(t, err)
		}
	}
	push(140)
	l.Set(l.Front(), mustBox(t, a, 999))
	freeBox(a, l.Remove(l.Back()))
	require.Equal(t, 139+3, a.live)
	for _, clone := range []CloneFunc[box]{cloneBox, nil} {
		cloneFailingInTurn(t, l, func(a quarry.Allocator) (*List[box], error) { return l.Clone(a, clone) },
			func(l *List[box]) (values []int) {
				for _, b := range listValues(t, l) {
					values = append(values, b.value())
				}
				return values
			})
	}
	l.Clear()
	require.Equal(t, 3, a.live)
	push(2)
}

func TestCloneOfBytes(t *testing.T) {
	m := decimalMap{NewBytesMap(newStrict(t))}
	defer m.Free()
	for i := range 40 {
		require.NoError(t, m.Put(i, i+1))
	}
	cloneFailingInTurn(t, m.BytesMap, m.Clone, func(m *BytesMap) (values []int) {
		for key, value := range (decimalMap{m}).All() {
			values = append(values, key*100+value)
		}
		slices.Sort(values)
		return values
	})

	b := NewBuffer(newStrict(t))
	defer b.Free()
	_, _ = b.WriteString(strings.Repeat("read and unread", 10))
	b.Next(5)
	cloneFailingInTurn(t, b, b.Clone, func(b *Buffer) (values []int) {
		for _, c := range b.All() {
			values = append(values, int(c))
		}
		return values
	})
}
