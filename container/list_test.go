package container

import (
	"container/list"
	"slices"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/testutil"
)

// listValues returns the values in order, having checked the links both ways.
func listValues[T comparable](t *testing.T, l *List[T]) []T {
	var values []T
	for _, v := range l.All() {
		values = append(values, v)
	}
	same(t, len(values), l.Len())
	i := len(values)
	for _, v := range l.Backward() {
		i--
		same(t, values[i], v)
	}
	same(t, 0, i)
	return values
}

func countingList(t *testing.T, n int) (*List[int], []Element) {
	l := NewList[int](newStrict(t))
	t.Cleanup(l.Free)
	elements := make([]Element, n)
	for i := range elements {
		var err error
		elements[i], err = l.PushBack(i)
		require.NoError(t, err)
	}
	return l, elements
}

func TestListAgainstStandard(t *testing.T) {
	type twin struct {
		ours   Element
		theirs *list.Element
	}
	rng, a := testutil.Rand(t), newStrict(t)
	l, model := NewList[int](a), list.New()
	defer l.Free()
	var live []twin
	var dead []Element
	compare := func() {
		var want []int
		for e := model.Front(); e != nil; e = e.Next() {
			want = append(want, e.Value.(int))
		}
		same(t, true, slices.Equal(want, listValues(t, l)))
	}
	failures := 0
	add := func(ours func() (Element, error), theirs func() *list.Element) {
		var e Element
		failures += a.failInTurn(t, func() (err error) { e, err = ours(); return err }, compare)
		live = append(live, twin{e, theirs()})
	}
	for v := range 30000 {
		op, i := rng.IntN(2), 0
		var e, mark twin
		if len(live) > 0 {
			op, i = rng.IntN(12), rng.IntN(len(live))
			e, mark = live[i], live[rng.IntN(len(live))]
		}
		switch op {
		case 0:
			add(func() (Element, error) { return l.PushFront(v) }, func() *list.Element { return model.PushFront(v) })
		case 1:
			add(func() (Element, error) { return l.PushBack(v) }, func() *list.Element { return model.PushBack(v) })
		case 2:
			add(func() (Element, error) { return l.InsertBefore(v, e.ours) }, func() *list.Element { return model.InsertBefore(v, e.theirs) })
		case 3:
			add(func() (Element, error) { return l.InsertAfter(v, e.ours) }, func() *list.Element { return model.InsertAfter(v, e.theirs) })
		case 4:
			l.MoveToFront(e.ours)
			model.MoveToFront(e.theirs)
		case 5:
			l.MoveToBack(e.ours)
			model.MoveToBack(e.theirs)
		case 6:
			l.MoveBefore(e.ours, mark.ours)
			model.MoveBefore(e.theirs, mark.theirs)
		case 7:
			l.MoveAfter(e.ours, mark.ours)
			model.MoveAfter(e.theirs, mark.theirs)
		case 8:
			l.Set(e.ours, v)
			e.theirs.Value = v
		default:
			same(t, model.Remove(e.theirs).(int), l.Remove(e.ours))
			live, dead = slices.Delete(live, i, i+1), append(dead, e.ours)
		}
		if v%1250 == 900 { // runs of elements go, and then their memory
			live = slices.DeleteFunc(live, func(e twin) bool {
				goes := e.ours.id()/100%3 != 2
				if goes {
					same(t, model.Remove(e.theirs).(int), l.Remove(e.ours))
					dead = append(dead, e.ours)
				}
				return goes
			})
			l.Compact()
		}
		if len(live) < 20 || v%200 == 0 {
			compare()
		}
		if v%5000 == 4999 {
			[]func(){l.Clear, l.Free}[v/5000%2]()
			for _, e := range live {
				dead = append(dead, e.ours)
			}
			model, live = list.New(), nil
		}
		if len(dead) > 0 {
			same(t, false, l.Contains(dead[rng.IntN(len(dead))]))
		}
	}
	require.GreaterOrEqual(t, failures, 6)
}

func TestListRefusesBadElements(t *testing.T) {
	l, own := countingList(t, 3)
	_, foreign := countingList(t, 500)
	l.Remove(own[1])
	_, err := l.PushBack(3) // reuses the removed node
	require.NoError(t, err)
	for _, bad := range []Element{0, 1, own[1], foreign[0], foreign[499], ^Element(0)} {
		require.False(t, l.Contains(bad))
		for i, call := range []func(){
			func() { l.At(bad) },
			func() { l.Set(bad, 9) },
			func() { l.Next(bad) },
			func() { l.Prev(bad) },
			func() { l.Remove(bad) },
			func() { l.MoveToFront(bad) },
			func() { l.MoveToBack(bad) },
			func() { l.MoveBefore(own[0], bad) },
			func() { l.MoveAfter(own[0], bad) },
			func() { _, _ = l.InsertBefore(9, bad) },
			func() { _, _ = l.InsertAfter(9, bad) },
		} {
			require.ErrorIs(t, panicOf(call), errNotInList, "call %d with %#x", i, bad)
		}
	}
	require.Equal(t, []int{0, 2, 3}, listValues(t, l))
}

func TestListSerialSkipsZero(t *testing.T) {
	l, _ := countingList(t, 1)
	l.nodes.serial = 1<<32 - 1
	e, err := l.PushBack(1)
	require.NoError(t, err)
	require.True(t, l.Contains(e))
}

func TestListChangedDuringIteration(t *testing.T) {
	for name, c := range map[string]struct {
		body    func(*List[int], Element)
		visited []int
	}{
		"remove current": {func(l *List[int], e Element) { l.Remove(e) }, []int{0, 1, 2, 3}},
		"remove next":    {func(l *List[int], e Element) { l.Remove(l.Next(e)) }, []int{0, 2}},
		"move to front":  {(*List[int]).MoveToFront, []int{0, 1, 2, 3}},
		"free":           {func(l *List[int], _ Element) { l.Free() }, []int{0}},
		"clear and refill": {func(l *List[int], _ Element) {
			l.Clear()
			_, _ = l.PushBack(9)
		}, []int{0}},
	} {
		l, _ := countingList(t, 4)
		var visited []int
		for e, v := range l.All() {
			visited = append(visited, v)
			c.body(l, e)
		}
		require.Equal(t, c.visited, visited, name)
	}

	l, _ := countingList(t, 4)
	require.ErrorIs(t, panicOf(func() {
		for e := range l.All() {
			l.Remove(l.Next(e))
			l.Remove(e)
		}
	}), errLostPlace)
	require.Equal(t, []int{2, 3}, listValues(t, l))
}

func TestListCloneKeepsElements(t *testing.T) {
	l, elements := countingList(t, 400)
	l.Remove(elements[7])
	clone, err := l.Clone(newStrict(t), nil)
	require.NoError(t, err)
	defer clone.Free()
	require.Equal(t, listValues(t, l), listValues(t, clone))
	l.Free()
	require.False(t, clone.Contains(elements[7]))
	require.Equal(t, 399, clone.Remove(elements[399]))
}

func TestASparseListIsClonedAndCompactedInLittleMemory(t *testing.T) {
	const n, kept = 200_000, 20
	rng := testutil.Rand(t)
	for _, first := range []int{0, n / 2, n - kept} {
		l, elements := countingList(t, n)
		survivors := rng.Perm(n - first)[:kept]
		slices.Sort(survivors)
		for i := range survivors {
			survivors[i] += first
		}
		for i, e := range elements {
			if !slices.Contains(survivors, i) {
				l.Remove(e)
			}
		}
		clone, err := l.Clone(newStrict(t), nil)
		require.NoError(t, err)
		l.Compact()
		for _, l := range []*List[int]{l, clone} {
			require.LessOrEqual(t, l.nodes.allocator().(*strict).live, kept+2)
			require.Equal(t, survivors, listValues(t, l))
			for i, e := range elements {
				same(t, slices.Contains(survivors, i), l.Contains(e))
			}
			want := slices.Clone(survivors)
			for i := range n / 4 { // into the gaps
				_, err := l.PushBack(i)
				same(t, nil, err)
				want = append(want, i)
			}
			require.Equal(t, want, listValues(t, l))
			require.LessOrEqual(t, len(l.nodes.chunks.items), n>>l.nodes.shift+1)
			l.Clear()
			for i := range n / 2 {
				_, err := l.PushFront(i)
				same(t, nil, err)
			}
			require.Len(t, listValues(t, l), n/2)
			l.Clear()
			l.Compact()
			require.Zero(t, l.nodes.allocator().(*strict).live)
		}
	}
}

func TestOneCompactPacksASparseList(t *testing.T) {
	const n = 500_000
	for _, stride := range []int{700, 5_000, 20_000} {
		h := newHeap(t, 0)
		l := NewList[int](h)
		elements := make([]Element, n)
		for i := range elements {
			var err error
			elements[i], err = l.PushBack(i)
			same(t, nil, err)
		}
		for i, e := range elements {
			if i%stride != 0 {
				l.Remove(e)
			}
		}
		l.Compact()
		stats := h.Stats()
		require.LessOrEqual(t, stats.Committed, testutil.Packed(stats.InUse), "one in %d", stride)
		l.Free()
	}
}

func TestListValueSizes(t *testing.T) {
	require.EqualValues(t, 24, unsafe.Sizeof(node[Entry]{}))
	listOf(t, 600, struct{}{})
	listOf(t, 5, [10000]byte{9999: 1})
}

func listOf[T comparable](t *testing.T, n int, v T) {
	a := newStrict(t)
	l := NewList[T](a)
	defer l.Free()
	for range n {
		_, err := l.PushBack(v)
		require.NoError(t, err)
	}
	a.refuse = refuseAll
	for range 2 * n {
		_, err := l.PushFront(l.Remove(l.Back()))
		require.NoError(t, err, "an insert after a Remove needs no memory")
	}
	require.Equal(t, slices.Repeat([]T{v}, n), listValues(t, l))
}
