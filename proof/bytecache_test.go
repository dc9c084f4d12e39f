//go:build quarryhooks && linux

package proof

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/cache/bytecache"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/proof/internal/sched"
)

// watched is a cache of one shard, and a record of the calls on each key.
type watched struct {
	*stage
	store   bytecache.Store
	heap    *heap.Heap // nil if the blocks are the stage's
	size    int        // of each value
	mayLose bool
	closed  bool

	calls map[string][]call
	time  int
}

func (w *watched) init(c bytecache.Config) {
	c.Shards, c.Writers, c.Seed = 1, 3, 1
	w.store.Init(c)
	w.calls = map[string][]call{}
}

func (w *watched) record(key string, kind callKind, do func() string) {
	w.time++
	began := w.time
	value := do()
	w.time++
	w.calls[key] = append(w.calls[key], call{kind, value, began, w.time})
}

func (w *watched) put(key string, ttl time.Duration, from *bytecache.Load) {
	w.record(key, write, func() string {
		name := fmt.Sprintf("%s=%-6d", key, w.time)
		err := w.store.Set(key, []byte(name+strings.Repeat(".", max(w.size-len(name), 0))), ttl, from)
		if err != nil && (!w.closed || !errors.Is(err, quarry.ErrClosed)) {
			w.Failf("Set: %w", err)
		}
		return name
	})
}

// These return a worker that makes one call for each key.

func (w *watched) set(keys ...string) func() {
	return each(keys, func(key string) { w.put(key, 0, nil) })
}

func (w *watched) view(keys ...string) func() {
	return each(keys, func(key string) {
		w.record(key, read, func() (name string) {
			w.store.View(key, func(value []byte) {
				name = string(value[:len(key)+7])
				if w.linger(); name != string(value[:len(name)]) {
					w.Failf("a value changed under a View")
				}
			})
			return name
		})
	})
}

func (w *watched) delete(keys ...string) func() {
	return each(keys, func(key string) {
		w.record(key, deletion, func() string { return map[bool]string{true: "found"}[w.store.Delete(key)] })
	})
}

func each(keys []string, do func(string)) func() {
	return func() {
		for _, key := range keys {
			do(key)
		}
	}
}

func (w *watched) tick() { w.fire() }

func (w *watched) close() {
	w.closed, w.mayLose = true, true
	if err := w.store.Close(); err != nil {
		w.Failf("Close: %w", err)
	}
}

func (w *watched) verify() {
	live, err := w.store.Verify()
	if w.heap != nil && err == nil {
		err = w.heap.Verify(live, false, false)
	}
	if err != nil {
		w.Failf("%w", err)
	}
}

// finish checks the histories, and that the cache settles and gives everything back.
func (w *watched) finish() {
	for key := range w.calls {
		if w.view(key)(); !linearizable("", w.calls[key], w.mayLose) {
			w.Failf("no order of the calls on %q explains them: %+v", key, w.calls[key])
		}
	}
	if !w.closed {
		w.verify()
		if w.settle(); w.store.Stats().Held != 0 {
			w.Failf("a block is held, with no reader and no timer")
		}
		w.verify()
		w.close()
	}
	w.requireAllFreed()
}

// cachePlay has a budget so small that each retired block is freed at once if it can be.
func cachePlay(name string, budget int64, long bool, workers func(*watched) [3]func()) play {
	return play{name: name, long: long, setUp: func(s *stage) ([3]func(), func()) {
		w := &watched{stage: s}
		w.init(bytecache.Config{Budget: budget, Allocator: s})
		return workers(w), w.finish
	}}
}

// counter is a key that calls add to, and how often they have.
type counter struct {
	*watched
	want int
}

func counterPlay(name string, workers func(*counter) [3]func()) play {
	return play{name: name, long: true, setUp: func(s *stage) ([3]func(), func()) {
		c := &counter{watched: &watched{stage: s}}
		c.init(bytecache.Config{Budget: 8 * kib, Allocator: s})
		_ = c.store.Set("n", nil, 0, nil)
		return workers(c), func() {
			if value, _ := c.store.Peek(nil, "n"); len(value) != c.want {
				c.Failf("%d of %d additions count", len(value), c.want)
			}
			c.finish()
		}
	}}
}

func (c *counter) increment() {
	if c.store.Update("n", func(old []byte, _ bool) ([]byte, time.Duration, error) { return append(old, 1), 0, nil }) == nil {
		c.want++
	}
}

func (c *counter) add() {
	if added, _ := c.store.Add("n", []byte{1}, 0); added {
		c.want++
	}
}

func (c *counter) touch() { _, _ = c.store.Touch("n", time.Hour) }

var fullBucket = []string{"a", "b", "c", "d", "e", "f"}

var cachePlays = []play{
	cachePlay("replace", 8*kib, false, func(w *watched) [3]func() {
		w.set("a")()
		return [3]func(){w.view("a"), w.set("a", "a"), w.view("a")}
	}),
	cachePlay("delete", 8*kib, true, func(w *watched) [3]func() {
		w.set("a")()
		return [3]func(){w.view("a", "a"), w.delete("a"), w.set("a")}
	}),
	cachePlay("reuse", 8*kib, false, func(w *watched) [3]func() {
		w.set("a", "b")()
		return [3]func(){w.view("a", "a"), both(w.delete("a"), w.set("a")), func() {}}
	}),
	cachePlay("grow", 8*kib, false, func(w *watched) [3]func() {
		w.set(fullBucket...)()
		return [3]func(){w.view("a"), w.set("g", "a"), func() {}}
	}),
	cachePlay("grow-twice", 64*kib, true, func(w *watched) [3]func() {
		w.set(fullBucket...)()
		return [3]func(){w.set("g"), w.set("h", "i", "j", "k", "l", "m", "n", "o", "p"), func() {}}
	}),
	cachePlay("held", 8*kib, false, func(w *watched) [3]func() {
		w.set("a", "a")()
		return [3]func(){w.tick, w.view("a"), w.set("a")}
	}),
	cachePlay("evict", 384, true, func(w *watched) [3]func() {
		w.set("a", "b", "c")()
		w.mayLose = true
		return [3]func(){w.set("d"), w.set("a", "e"), w.view("a")}
	}),
	cachePlay("clear", 8*kib, true, func(w *watched) [3]func() {
		w.set("a", "b")()
		w.mayLose = true
		return [3]func(){w.view("a"), w.store.Clear, w.set("a")}
	}),
	cachePlay("expire", 8*kib, true, func(w *watched) [3]func() {
		w.put("a", time.Millisecond, nil)
		w.mayLose = true
		return [3]func(){w.view("a"), w.tick, both(w.set("a"), w.view("a"))}
	}),
	cachePlay("renew", 8*kib, false, func(w *watched) [3]func() {
		w.put("a", time.Second, nil)
		return [3]func(){w.view("a"), both(w.set("a"), func() { w.clock.Add(int64(time.Hour)) }), func() {}}
	}),
	cachePlay("load", 8*kib, false, func(w *watched) [3]func() {
		load, _ := w.store.JoinLoad("a", nil)
		fill := func() {
			_ = w.store.Set("a", []byte("a=stale "), 0, load)
			w.store.EndLoad(load, bytecache.LoadResult{})
		}
		return [3]func(){fill, both(w.set("a"), w.view("a")), func() {}}
	}),
	cachePlay("close", 8*kib, true, func(w *watched) [3]func() {
		w.set("a")()
		w.mayLose = true
		refused := func() {
			if !w.store.Delete("a") && w.store.View("a", func([]byte) {}) {
				w.Failf("a read hit after a Delete found the cache closed")
			}
		}
		return [3]func(){w.view("a"), refused, w.close}
	}),
	counterPlay("update", func(c *counter) [3]func() { return [3]func(){c.increment, c.increment, c.touch} }),
	counterPlay("add", func(c *counter) [3]func() {
		c.store.Delete("n")
		return [3]func(){c.add, c.increment, func() {}}
	}),
	cachePlay("lapse", 8*kib, false, func(w *watched) [3]func() {
		w.put("a", time.Second, nil)
		w.mayLose = true // but not come back
		touch := func() { _, _ = w.store.Touch("a", 0) }
		return [3]func(){touch, both(func() { w.clock.Add(int64(time.Hour)) }, w.view("a")), func() {}}
	}),
	cachePlay("shrink", 8*kib, true, func(w *watched) [3]func() {
		w.set(fullBucket...)()
		w.mayLose = true
		return [3]func(){w.view("a"), func() { _ = w.store.SetBudget(384) }, w.set("g")}
	}),
	{name: "deadlines", setUp: func(s *stage) ([3]func(), func()) {
		var store bytecache.Store
		store.Init(bytecache.Config{Budget: 8 * kib, Allocator: s, Shards: 8, Writers: 2, Seed: 1})
		set := func(key string, ttl time.Duration) func() { return func() { _ = store.Set(key, nil, ttl, nil) } }
		return [3]func(){set("a", time.Hour), set("b", time.Second), func() {}}, func() {
			if s.fire(); store.Len() != 1 || s.clock.Load() > int64(2*time.Second) {
				s.Failf("the timer was not set for the first deadline")
			}
			s.settle()
			s.requireAllFreed()
		}
	}},
}

func TestInterleaveByteCache(t *testing.T) { interleavePlays(t, cachePlays) }

// packingPlay is over a real heap.
func packingPlay(name string, size int, workers func(*watched) [3]func()) play {
	return play{name: name, long: true, setUp: func(s *stage) ([3]func(), func()) {
		h, err := quarry.NewHeap(quarry.Config{ReleaseAfter: -1})
		if err != nil {
			s.Failf("%w", err)
		}
		w := &watched{stage: s, heap: heap.Of(h), size: size}
		w.init(bytecache.Config{Budget: 128 * kib, Allocator: h, Heap: w.heap})
		return workers(w), w.finish
	}}
}

func (w *watched) pack() { w.store.PackSlab() }

var packingPlays = []play{
	packingPlay("entry", 8000, func(w *watched) [3]func() {
		// Four blocks to a slab: "a" is alone in the first, and the second has room.
		w.set(fullBucket...)()
		w.delete("b", "c", "d")()
		w.heap.Release()
		return [3]func(){w.view("a"), w.pack, w.set("a")}
	}),
	packingPlay("table", 0, func(w *watched) [3]func() {
		// The table is alone in one slab. Another has two blocks, of which the cache knows nothing.
		w.set(fullBucket...)()
		others := make([][]byte, 32*kib/128+1)
		for i := range others {
			others[i], _ = w.heap.Alloc(128, 0)
		}
		w.heap.FreeBatch(others[:len(others)-2])
		w.heap.Release()
		return [3]func(){w.view("a"), both(w.pack, func() { w.heap.FreeBatch(others) }), w.set("g")}
	}),
	packingPlay("close", 0, func(w *watched) [3]func() {
		w.set("a")()
		return [3]func(){w.view("a"), w.set("a"), w.close}
	}),
}

func TestInterleavePacking(t *testing.T) { interleavePlays(t, packingPlays) }

// A reader that waited for the stopped worker would never finish.
func TestProgressOfReads(t *testing.T) {
	if inSchedulerProcess(t) {
		stalled := cachePlay("", 8*kib, false, func(w *watched) [3]func() {
			w.set(fullBucket...)()
			return [3]func(){both(w.set("g", "a"), w.delete("b")), w.view("a", "b", "g"), w.view("a")}
		})
		newExplorer(t).exhaust(t, stalled.scenario, sched.Rules{Stop: true})
	}
}
