package container

import (
	"iter"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// intMap lets one test cover all the hash maps.
type intMap interface {
	Put(key, value int) error
	Delete(key int) bool
	All() iter.Seq2[int, int]
	Clear()
	Free()
}

type decimalMap struct{ *BytesMap }

func decimal(n int) []byte { return strconv.AppendInt(nil, int64(n), 10) }

func (m decimalMap) Put(key, value int) error { return m.BytesMap.Put(decimal(key), decimal(value)) }
func (m decimalMap) Delete(key int) bool      { return m.BytesMap.Delete(decimal(key)) }

func (m decimalMap) All() iter.Seq2[int, int] {
	return func(yield func(int, int) bool) {
		for k, v := range m.BytesMap.All() {
			key, _ := strconv.Atoi(string(k))
			value, _ := strconv.Atoi(string(v))
			if !yield(key, value) {
				return
			}
		}
	}
}

type decimalStringMap struct{ *StringMap[int] }

func (m decimalStringMap) Put(key, value int) error { return m.StringMap.Put(strconv.Itoa(key), value) }
func (m decimalStringMap) Delete(key int) bool      { return m.StringMap.Delete(strconv.Itoa(key)) }

func (m decimalStringMap) All() iter.Seq2[int, int] {
	return func(yield func(int, int) bool) {
		for k, value := range m.StringMap.All() {
			if key, _ := strconv.Atoi(k); !yield(key, value) {
				return
			}
		}
	}
}

// forEachHashMap runs test on each kind of map, holding the keys from 0 to size.
func forEachHashMap(t *testing.T, size int, test func(*testing.T, intMap)) {
	for name, newMap := range map[string]func(quarry.Allocator) intMap{
		"Map":       func(a quarry.Allocator) intMap { return NewMap[int, int](a) },
		"StringMap": func(a quarry.Allocator) intMap { return decimalStringMap{NewStringMap[int](a)} },
		"BytesMap":  func(a quarry.Allocator) intMap { return decimalMap{NewBytesMap(a)} },
	} {
		t.Run(name+"/"+strconv.Itoa(size), func(t *testing.T) {
			m := newMap(newStrict(t))
			defer m.Free()
			for i := range size {
				same(t, nil, m.Put(i, 0))
			}
			test(t, m)
		})
	}
}

// Several iterations take turns with bursts of changes, which double, split and
// rebuild the tables under them.
func TestChangesDuringIteration(t *testing.T) {
	type walker struct {
		next       func() (int, int, bool)
		owed, seen map[int]bool
	}
	for _, size := range []int{1, 7, 50, 800, 2500} {
		forEachHashMap(t, size, func(t *testing.T, m intMap) {
			rng := testutil.Rand(t)
			model, walkers := map[int]int{}, map[int]*walker{}
			for id := range 3 {
				next, stop := iter.Pull2(m.All())
				defer stop()
				walkers[id] = &walker{next, map[int]bool{}, map[int]bool{}}
				for key := range size {
					model[key], walkers[id].owed[key] = 0, true
				}
			}
			for changes := 0; len(walkers) > 0; {
				for burst := rng.IntN(1 << rng.IntN(6)); burst > 0 && changes < 5*size+100; burst-- {
					changes++
					key := rng.IntN(size + changes)
					if rng.IntN(4) > 0 {
						model[key] = rng.IntN(1 << rng.IntN(30))
						same(t, nil, m.Put(key, model[key]))
						continue
					}
					m.Delete(key)
					delete(model, key)
					for _, w := range walkers {
						delete(w.owed, key)
						delete(w.seen, key) // put again, it is a new entry
					}
				}
				id := rng.IntN(3)
				w := walkers[id]
				if w == nil {
					continue
				}
				key, value, ok := w.next()
				if !ok {
					require.Empty(t, w.owed, "never produced")
					delete(walkers, id)
					continue
				}
				want, present := model[key]
				same(t, true, present)
				same(t, want, value)
				same(t, false, w.seen[key])
				w.seen[key] = true
				delete(w.owed, key)
			}
		})
	}
}

func TestDeleteEachDuringIteration(t *testing.T) {
	forEachHashMap(t, 2000, func(t *testing.T, m intMap) {
		steps := 0
		for key := range m.All() {
			steps++
			same(t, true, m.Delete(key))
			same(t, true, m.Delete(key^1))
		}
		require.Equal(t, 1000, steps)
	})
}

func TestClearAndFreeEndIteration(t *testing.T) {
	for _, empty := range []func(intMap){intMap.Clear, intMap.Free} {
		for _, growth := range []int{0, 1500} {
			forEachHashMap(t, 1000, func(t *testing.T, m intMap) {
				steps := 0
				for range m.All() {
					steps++
					for i := range growth {
						same(t, nil, m.Put(-i, 0))
					}
					empty(m)
					for i := range 20 {
						same(t, nil, m.Put(i, 0))
					}
				}
				require.Equal(t, 1, steps)
			})
		}
	}
}

func TestConcurrentIteration(t *testing.T) {
	const size = 1000
	forEachHashMap(t, size, func(t *testing.T, m intMap) {
		var readers errgroup.Group
		var sums [4]int
		for i := range sums {
			readers.Go(func() error {
				for range 50 {
					for key := range m.All() {
						sums[i] += key
					}
				}
				return nil
			})
		}
		require.NoError(t, readers.Wait())
		for _, sum := range sums {
			require.Equal(t, 50*size*(size-1)/2, sum)
		}
	})
}

func TestAbandonedIterationReleasesItsCursor(t *testing.T) {
	m := NewMap[int, int](newStrict(t))
	defer m.Free()
	require.NoError(t, m.Put(1, 1))
	for range m.All() {
		break
	}
	require.Panics(t, func() {
		for range m.All() {
			panic("from the loop body")
		}
	})
	require.Zero(t, m.index.Cursors.InUse)
}

func TestBreakAfterTableWasRebuilt(t *testing.T) {
	forEachHashMap(t, 7, func(t *testing.T, m intMap) {
		steps := 0
		for range m.All() {
			if steps++; steps == 2 {
				break
			}
			require.NoError(t, m.Put(7, 0))
		}
		require.Equal(t, 2, steps)
	})
}

func firstKey(m intMap) (key int) {
	for key = range m.All() {
		break
	}
	return key
}

func TestIterationStartsAnywhere(t *testing.T) {
	for _, size := range []int{5, 100, 3000} {
		forEachHashMap(t, size, func(t *testing.T, m intMap) {
			firsts := map[int]int{}
			for range 20 * size {
				firsts[firstKey(m)]++
			}
			require.Greater(t, len(firsts), size*2/3)
		})
	}
}
