package container

import (
	"bytes"
	"io"
	"reflect"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api/apitest"
	"github.com/quarry-alloc/quarry/checked"
	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/misuse/norace"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

type anyContainer interface {
	Len() int
	Free()
}

// A kind is one type of container.
type kind struct {
	make func(quarry.Allocator) anyContainer
	add  func(c anyContainer, n int) error
	// change alters the entry that add made for 0, and nothing on Go's heap. read reads it.
	change, read func(anyContainer)
}

func kindOf[C anyContainer](make func(quarry.Allocator) C, add func(C, int) error, change, read func(C)) kind {
	return kind{
		func(a quarry.Allocator) anyContainer { return make(a) },
		func(c anyContainer, n int) error { return add(c.(C), n) },
		func(c anyContainer) { change(c.(C)) },
		func(c anyContainer) { read(c.(C)) },
	}
}

var kinds = map[string]kind{
	"Vector": kindOf(NewVector[int], (*Vector[int]).Push, func(v *Vector[int]) { v.Set(0, 1) }, func(v *Vector[int]) { v.At(0) }),
	"Buffer": kindOf(NewBuffer, func(b *Buffer, n int) error { return b.WriteByte(byte(n)) },
		func(b *Buffer) { _ = b.WriteByte(1) }, func(b *Buffer) { b.Bytes() }),
	"List": kindOf(NewList[int], func(l *List[int], n int) error { _, err := l.PushBack(n); return err },
		func(l *List[int]) { l.Set(l.Front(), 1) }, func(l *List[int]) { l.At(l.Front()) }),
	"Map": kindOf(NewMap[int, int], func(m *Map[int, int], n int) error { return m.Put(n, n) },
		func(m *Map[int, int]) { _ = m.Put(0, 1) }, func(m *Map[int, int]) { m.Get(0) }),
	"MapOfFloats": kindOf(NewMap[float64, int], func(m *Map[float64, int], n int) error { return m.Put(float64(n), n) },
		func(m *Map[float64, int]) { _ = m.Put(0, 1) }, func(m *Map[float64, int]) { m.Get(0) }),
	"BytesMap": kindOf(NewBytesMap, func(m *BytesMap, n int) error { return m.Put(decimal(n), nil) },
		func(m *BytesMap) { _ = m.PutString("0", nil) }, func(m *BytesMap) { m.GetString("0") }),
	"StringMap": kindOf(NewStringMap[int], func(m *StringMap[int], n int) error { return m.Put(strconv.Itoa(n), n) },
		func(m *StringMap[int]) { _ = m.Put("0", 1) }, func(m *StringMap[int]) { m.Get("0") }),
	"OrderedMap": kindOf(NewOrderedMap[string, int], func(m *OrderedMap[string, int], n int) error { return m.Put(strconv.Itoa(n), n) },
		func(m *OrderedMap[string, int]) { _ = m.Put("0", 1) }, func(m *OrderedMap[string, int]) { m.Get("0") }),
}

func forEachKind(t *testing.T, test func(*testing.T, kind)) {
	for name, k := range kinds {
		t.Run(name, func(t *testing.T) { test(t, k) })
	}
}

func (k kind) fill(t *testing.T, c anyContainer, from, to int) anyContainer {
	for n := from; n < to; n++ {
		same(t, nil, k.add(c, n))
	}
	return c
}

// copyOf is *c, where vet cannot see it.
func copyOf(c anyContainer) anyContainer {
	copied := reflect.New(reflect.TypeOf(c).Elem())
	copied.Elem().Set(reflect.ValueOf(c).Elem())
	return copied.Interface().(anyContainer)
}

// loop ranges over an iterator of any type.
func loop(seq reflect.Value, body func() bool) {
	seq.Call([]reflect.Value{reflect.MakeFunc(seq.Type().In(0), func([]reflect.Value) []reflect.Value {
		return []reflect.Value{reflect.ValueOf(body())}
	})})
}

func allOf(c anyContainer) reflect.Value { return reflect.ValueOf(c).MethodByName("All").Call(nil)[0] }

// callEach calls every method that could touch c's memory, apart from Free and those to skip, and gives what each panics with.
func callEach(c anyContainer, skip []string, check func(method string, err error)) {
	for method, f := range reflect.ValueOf(c).Methods() {
		if method.Name == "Free" || method.Name == "SetDestructor" || slices.Contains(skip, method.Name) {
			continue
		}
		var args []reflect.Value
		for in := range f.Type().Ins() {
			args = append(args, reflect.Zero(in))
			if in == reflect.TypeFor[io.Reader]() || in == reflect.TypeFor[io.Writer]() {
				args[len(args)-1] = reflect.ValueOf(new(bytes.Buffer))
			}
		}
		if f.Type().IsVariadic() {
			args = args[:len(args)-1]
		}
		check(method.Name, panicOf(func() {
			if results := f.Call(args); len(results) == 1 && results[0].Kind() == reflect.Func {
				loop(results[0], func() bool { return true })
			}
		}))
	}
}

func TestAContainerWithNoMemoryCanBeMoved(t *testing.T) {
	forEachKind(t, func(t *testing.T, k kind) {
		a := newStrict(t)
		freed, refused := k.fill(t, k.make(a), 0, 10), k.make(a)
		loop(allOf(freed), func() bool { return true })
		freed.Free()
		a.refuse = refuseAll
		require.Error(t, k.add(refused, 0))
		a.refuse = nil
		for _, original := range []anyContainer{k.make(a), freed, refused} {
			c, steps := k.fill(t, copyOf(original), 0, 800), 0
			loop(allOf(c), func() bool {
				if steps++; steps == 1 {
					k.fill(t, c, 800, 2000)
					k.fill(t, original, 0, 50).Free() // the two have nothing in common
				}
				return true
			})
			require.GreaterOrEqual(t, steps, 800)
			require.Equal(t, 2000, c.Len())
			c.Free()
		}
	})
}

func TestACopyOfAUsedContainerIsCaught(t *testing.T) {
	forEachKind(t, func(t *testing.T, k kind) {
		for _, size := range []int{1, 3000} {
			c := k.fill(t, k.make(newHeap(t, 0)), 0, size)
			copied := copyOf(c)
			callEach(copied, nil, func(method string, err error) { assert.ErrorContains(t, err, "copied", method) })
			require.ErrorContains(t, panicOf(copied.Free), "copied")
			require.Equal(t, size+1, k.fill(t, c, size, size+1).Len())
			c.Free()
		}
	})
}

func TestAContainerOnTheStackSurvivesItsMoving(t *testing.T) {
	var deepen func(int) int
	deepen = func(n int) int {
		if n == 0 {
			return 0
		}
		return deepen(n-1) + 1
	}
	h := newHeap(t, 0)
	use := func() {
		v := Vector[int]{alloc: h}
		defer v.Free()
		same(t, nil, v.Push(1))
		same(t, nil, v.Push(deepen(10_000)))
		same(t, 10_000, v.At(1))
	}
	var wg sync.WaitGroup
	wg.Go(use)
	wg.Wait()
	if !testutil.Asan && !atom.Racing {
		require.Zero(t, testing.AllocsPerRun(10, use))
	}
}

// An ending makes an allocator, and a function that takes its memory away.
type ending func(*testing.T) (quarry.Allocator, func())

func closable(t *testing.T) (*quarry.Heap, func()) {
	h, err := quarry.NewHeap(quarry.Config{})
	if err != nil {
		t.Skip(err)
	}
	return h, func() { require.NoError(t, h.Close()) }
}

func resettable(t *testing.T, parent quarry.Allocator) *quarry.Pool {
	p := quarry.NewPool(parent)
	t.Cleanup(func() { require.NoError(t, p.Close()) })
	return p
}

var directEndings = map[string]ending{
	"closed heap": func(t *testing.T) (quarry.Allocator, func()) { return closable(t) },
	"embedded heap": func(t *testing.T) (quarry.Allocator, func()) {
		h, end := closable(t)
		return &moveCounter{Heap: h}, end
	},
	"reset pool": func(t *testing.T) (quarry.Allocator, func()) {
		p := resettable(t, checked.ForTest(t, nil))
		return p, p.Reset
	},
	"pool over a reset pool": func(t *testing.T) (quarry.Allocator, func()) {
		outer := resettable(t, nil)
		return resettable(t, resettable(t, outer)), outer.Reset
	},
	"replaced pool": func(t *testing.T) (quarry.Allocator, func()) {
		p := resettable(t, nil)
		return p, func() {
			require.NoError(t, p.Close())
			*p = quarry.Pool{}
			quarry.New[int](p)
		}
	},
	"closed pool": func(t *testing.T) (quarry.Allocator, func()) {
		p := quarry.NewPool(nil)
		return p, func() { require.NoError(t, p.Close()) }
	},
}

var indirectEndings = map[string]ending{
	"pool over a closed heap": func(t *testing.T) (quarry.Allocator, func()) {
		h, end := closable(t)
		return resettable(t, h), end
	},
}

func TestAContainerThatOutlivesItsMemory(t *testing.T) {
	wrappers := map[string]func(quarry.Allocator) quarry.Allocator{
		"bare":    func(a quarry.Allocator) quarry.Allocator { return a },
		"checked": func(a quarry.Allocator) quarry.Allocator { return checked.New(a) },
		"FailNth": func(a quarry.Allocator) quarry.Allocator { return apitest.FailNth(a, 1<<30) },
	}
	run := func(t *testing.T, k kind, start ending, wrapper string, direct bool) {
		a, end := start(t)
		c := k.fill(t, k.make(wrappers[wrapper](a)), 0, 1000)
		if set := reflect.ValueOf(c).MethodByName("SetDestructor"); set.IsValid() {
			set.Call([]reflect.Value{reflect.ValueOf(Destructor[int](func(quarry.Allocator, int) { t.Error("destroyed") }))})
		}
		end()
		var quick []string // too quick to afford the check, unless the allocator is for tests
		if _, isVector := c.(*Vector[int]); wrapper == "bare" && isVector {
			quick = []string{"Len", "Cap", "At", "Ptr", "Set", "Pop"}
		} else if wrapper == "bare" {
			quick = []string{"Len", "Cap", "Available"}
		}
		if wrapper != "bare" || direct {
			callEach(c, quick, func(method string, err error) {
				assert.ErrorIs(t, err, quarry.ErrClosed, method)
				assert.ErrorContains(t, err, "closed or reset", method)
			})
		}
		c.Free()
		c.Free()
		require.Zero(t, c.Len())
	}
	forEachKind(t, func(t *testing.T, k kind) {
		for wrapper := range wrappers {
			for direct, endings := range map[bool]map[string]ending{true: directEndings, false: indirectEndings} {
				for name, start := range endings {
					t.Run(name+"/"+wrapper, func(t *testing.T) { run(t, k, start, wrapper, direct) })
				}
			}
		}
	})
}

func TestAPoolCanBeResetUnderAContainerWithNoMemory(t *testing.T) {
	forEachKind(t, func(t *testing.T, k kind) {
		p := resettable(t, checked.ForTest(t, nil))
		c := k.make(p)
		for _, order := range [][]func(){{c.Free, p.Reset}, {p.Reset, c.Free}, {func() { p.Defer(c.Free) }, p.Reset}} {
			p.Reset()
			require.Equal(t, 100, k.fill(t, c, 0, 100).Len())
			order[0]()
			order[1]()
		}
	})
}

func TestALoopNoticesAResetInItsBody(t *testing.T) {
	forEachKind(t, func(t *testing.T, k kind) {
		p := resettable(t, nil)
		c := k.fill(t, k.make(p), 0, 100)
		require.ErrorIs(t, panicOf(func() { loop(allOf(c), func() bool { p.Reset(); return true }) }), quarry.ErrClosed)
	})
}

func TestAPanickingAllocatorLeavesAContainerUsable(t *testing.T) {
	forEachKind(t, func(t *testing.T, k kind) {
		a := &strict{Allocator: resettable(t, nil)} // such a panic may leak a block
		c := k.make(a)
		defer c.Free()
		for n, calls := 0, 0; n < 1500; {
			a.refuse = func(int) bool {
				if calls++; calls%7 == 0 {
					panic(io.ErrNoProgress)
				}
				return false
			}
			if err := panicOf(func() { same(t, nil, k.add(c, n)) }); err == nil {
				n++
			} else {
				require.Equal(t, io.ErrNoProgress, err)
			}
			same(t, n, c.Len())
		}
	})
}

func TestAWriteDuringAnotherIsCaught(t *testing.T) {
	forEachKind(t, func(t *testing.T, k kind) {
		a := newStrict(t)
		c, caught := k.fill(t, k.make(a), 0, 1), 0
		defer c.Free()
		a.refuse = func(int) bool {
			require.ErrorContains(t, panicOf(func() { _ = k.add(c, -1) }), "concurrent writes")
			caught++
			return false
		}
		require.Equal(t, 2000, k.fill(t, c, 1, 2000).Len())
		require.Positive(t, caught)
	})
}

func TestTwoWritersAreStopped(t *testing.T) {
	if runtime.NumCPU() < 2 || atom.Racing {
		t.Skip("this needs two goroutines to run at once, with no race detector to stop them first")
	}
	forEachKind(t, func(t *testing.T, k kind) {
		if !strings.Contains(t.Name(), "Map") {
			t.Skip("only a map's every write is under the guard")
		}
		output, err := testutil.InChild(t, func() {
			c := k.fill(t, k.make(nil), 0, 1)
			var wg sync.WaitGroup
			for range 2 {
				wg.Go(func() {
					for n := 0; k.add(c, n%100_000) == nil; n++ {
					}
				})
			}
			wg.Wait()
		})
		require.Error(t, err)
		require.Contains(t, output, "panic: container: concurrent writes")
	})
}

func TestTheRaceDetectorSeesEveryContainer(t *testing.T) {
	if !atom.Racing {
		t.Skip("this needs -race")
	}
	forEachKind(t, func(t *testing.T, k kind) {
		output, _ := testutil.InChild(t, func() {
			c := k.fill(t, k.make(nil), 0, 1)
			var wg sync.WaitGroup
			var unseen norace.Mutex
			unseen.Lock()
			wg.Go(func() {
				unseen.Lock()
				k.read(c)
			})
			wg.Go(func() {
				k.change(c)
				unseen.Unlock()
			})
			wg.Wait()
		})
		require.Contains(t, output, "DATA RACE")
	})
}
