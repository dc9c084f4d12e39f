//go:build amd64 && gc && goexperiment.regabiargs && go1.26 && !go1.28 && !purego && !race && !asan && !msan && !quarryhooks && (linux || darwin || freebsd || windows)

package percpu

import (
	"bytes"
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
	"runtime"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/profile"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/internal/testutil"
	"github.com/quarry-alloc/quarry/sizeclass"
	"github.com/quarry-alloc/quarry/slab"
)

// outcome is what a call on a fast path came to: a block, or the arguments of a miss.
type outcome struct {
	missed           string
	block            mem.Addr
	length, capacity int
	err              [2]mem.Addr // both its words
}

// duel makes each call twice from one state, in Go and in assembly.
type duel struct {
	*rig
	t        *testing.T
	rng      *rand.Rand
	assembly Paths
	miss     string
	live     [][]byte
	freed    []mem.Addr
	copies   [2][]byte
	served   map[string]int
}

func newDuel(t *testing.T) *duel {
	d := &duel{rig: newRig(t, 1), t: t, rng: testutil.Rand(t), served: map[string]int{}}
	missed := func(name string) func(*Table, int, int) ([]byte, error) {
		return func(table *Table, size, align int) ([]byte, error) {
			d.miss = fmt.Sprint(name, table == &d.Table, size, align)
			return nil, nil
		}
	}
	t.Cleanup(func() { inGo = Paths{} })
	var ok bool
	d.assembly, ok = Paths{missed("any"), missed("zeroed"), func(table *Table, a mem.Addr, _ int) {
		d.miss = fmt.Sprint("free", table == &d.Table, a)
	}}.InAssembly()
	if !ok {
		t.Skip("this processor lacks what the assembly needs")
	}
	_, again := Paths{}.InAssembly()
	require.False(t, again, "a second call would take over the misses")
	return d
}

func bytesOf[T any](p *T) []byte { return mem.Bytes(unsafe.Slice(p, 1)) }

// watched returns the memory that a call on the block at a may have cause to change, and
// some beside it: the cache, the block, and the page map around them.
func (d *duel) watched(a mem.Addr, size int) (parts [][]byte) {
	if c := d.cache(0); c != nil {
		parts = append(parts, bytesOf(c))
	}
	const largestRegion, leafBytes, margin = 80 * mib, 1 << span.LeafShift, 64
	for r := d.space.First(); r != nil; r = r.Next() {
		for from, end := mem.AddrOf(r), mem.AddrOf(r)+largestRegion; from < end; from += leafBytes - from%leafBytes {
			if leaf := mem.AddrOf(d.pages[from/leafBytes].Load()); leaf != 0 {
				n := int(min(end-from, leafBytes-from%leafBytes)/mem.TileSize) * int(span.TileBytes)
				parts = append(parts, leaf.Add(int(from%leafBytes/mem.TileSize)*int(span.TileBytes)).Block(n, n))
			}
		}
	}
	if d.pages.Lookup(a).Kind() == span.KindSlab {
		from, to := a-margin, a.Add(size+margin)
		if d.pages.Lookup(from).Kind() != span.KindSlab {
			from = a
		}
		if d.pages.Lookup(to).Kind() != span.KindSlab {
			to = a.Add(size)
		}
		parts = append(parts, from.Block(int(to-from), int(to-from)))
	}
	return parts
}

// compare runs both, and leaves the state that they agree on.
func (d *duel) compare(what string, parts [][]byte, reference, assembly func() outcome) outcome {
	save := func(i int) {
		d.copies[i] = d.copies[i][:0]
		for _, part := range parts {
			d.copies[i] = append(d.copies[i], part...)
		}
	}
	save(0)
	want := reference()
	save(1)
	before, after := d.copies[0], d.copies[1]
	for _, part := range parts {
		before = before[copy(part, before):]
	}
	d.miss = ""
	got := assembly()
	got.missed = d.miss
	require.Equal(d.t, want, got, what)
	for i, part := range parts {
		if !bytes.Equal(part, after[:len(part)]) {
			at := 0
			for part[at] == after[at] {
				at++
			}
			d.t.Fatalf("%s: byte %d of part %d is %#x, and in Go %#x", what, at, i, part[at], after[at])
		}
		after = after[len(part):]
	}
	return got
}

func outcomeOf(b []byte, err error) outcome {
	return outcome{block: mem.Start(b), length: len(b), capacity: cap(b), err: *(*[2]mem.Addr)(unsafe.Pointer(&err))}
}

// alloc returns nil if both paths missed.
func (d *duel) alloc(size, align int, zero bool) []byte {
	class, name, path := aligned.Class(mem.Size(size), mem.Size(align)), "any", d.assembly.Alloc
	if zero {
		name, path = "zeroed", d.assembly.AllocZeroed
	}
	var next mem.Addr
	if c := d.cache(0); c != nil && c.bins[class].len() != 0 {
		next = c.bins[class].blocks()[c.bins[class].len()-1]
	} else if c != nil && class >= binClasses && c.stacks.top(class).len() > 0 {
		next = *c.stacks.slot(class, c.stacks.top(class).end()-1)
	}
	got := d.compare(fmt.Sprintf("alloc(%d, %d, %v)", size, align, zero), d.watched(next, sizeclass.Size(class)), func() outcome {
		if !zero || class < binClasses {
			b, _ := d.Pop(class, size, zero, func() ([]byte, error) {
				if class < binClasses || class >= mem.SlabClasses && align > mem.PageSize || !d.hasParked(class) {
					return nil, nil
				}
				return d.PopLarge(class, size, false), nil
			})
			if b != nil {
				return outcomeOf(b, nil)
			}
		}
		return outcome{missed: fmt.Sprint(name, true, size, align)}
	}, func() outcome { return outcomeOf(path(&d.Table, size, align)) })
	d.served[fmt.Sprint(name, tierOf(class), got.block != 0)]++
	return got.block.Block(got.length, got.capacity)
}

// hasParked reports whether the first stack that would be tried for a class has a block. The
// assembly leaves any further search to Go.
func (d *duel) hasParked(class mem.Class) bool {
	c := d.cache(0)
	if c != nil && class >= mem.SlabClasses {
		class += mem.Class(bits.TrailingZeros64(c.stacks.runs >> (class - mem.SlabClasses) & d.reach))
	}
	return c != nil && class < mem.CachedClasses && c.stacks.top(class).len() > 0
}

// free reports whether both paths took the block.
func (d *duel) free(a mem.Addr, capacity int) bool {
	entry := d.pages.Lookup(a)
	inGo := entry.Kind() == span.KindRun && (entry.Class()+entry.Extra() >= plainClasses || d.trimming.Load() != 0 ||
		entry.P() != 0 && d.settled.Load()&(1|1<<(entry.P()%64)) != 0)
	got := d.compare(fmt.Sprintf("free(%#x, %d)", a, capacity), d.watched(a&^7, 8), func() outcome {
		if !inGo && d.tryPush(a) {
			return outcome{}
		}
		return outcome{missed: fmt.Sprint("free", true, a)}
	}, func() outcome {
		d.assembly.Free(&d.Table, a, capacity)
		return outcome{}
	})
	d.served[fmt.Sprint("free", tierOf(entry.Class()), got.missed == "")]++
	return got.missed == ""
}

// tierOf tells the classes with bins, the other slabs' and the runs' apart.
func tierOf(class mem.Class) [2]bool { return [2]bool{class < binClasses, class < mem.SlabClasses} }

func pick[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

// strain puts the cache on the edge of one of its conditions, for a call on so many usable
// bytes. It returns how to undo that.
func (d *duel) strain(usable int) (undo func()) {
	c, by := d.cache(0), d.rng.IntN(3)-1
	if c == nil {
		return func() {}
	}
	class := max(sizeclass.Of(mem.Size(usable)), binClasses)
	room := &c.stacks.room[class-binClasses]
	had := *room
	switch d.rng.IntN(24) {
	case 0:
		c.gate.Store(pick[uint64](d.rng, gateAsked, gateClaimed, gateCooling))
		c.countdown = profile.LongestGap
	case 1:
		c.countdown = int64(usable + by)
	case 2:
		d.KeepExact()
	case 8:
		d.trimming.Store(1)
	case 3, 4:
		*room = min(had, uint8(max(c.stacks.top(class).len()+by, 0)))
	case 7: // the count is about to run over
		c.stacks.tops[class-binClasses].Set(1<<carryBit - taken)
	case 5, 6:
		d.settled.Store(pick[uint64](d.rng, 1, 1<<7, 1<<63, 1<<9))
	}
	return func() {
		c.gate.Store(gateOpen)
		d.reach = nearby
		d.trimming.Store(0)
		d.settled.Store(0)
		*room = had
	}
}

func (d *duel) allocLive(size int) {
	align := pick(d.rng, 0, 0, 8, 1<<d.rng.IntN(15))
	class := aligned.Class(mem.Size(size), mem.Size(align))
	usable := sizeclass.Size(class)
	undo := d.strain(usable)
	b := d.alloc(size, align, d.rng.IntN(3) == 0)
	if undo(); b == nil {
		d.Spend(usable)
		get := d.getRun
		if class < mem.SlabClasses {
			get = func(class mem.Class) (mem.Addr, error) { return d.Get(d.call, class) }
		}
		a, err := get(class)
		require.NoError(d.t, err)
		slab.MarkLive(a)
		b = a.Block(size, usable)
	}
	for i := range min(usable, mem.MaxSlabSize) {
		b[:usable][i] = byte(i) | 0x10
	}
	d.live = append(d.live, b)
}

func (d *duel) freeLive() {
	i := d.rng.IntN(len(d.live))
	b := d.live[i]
	d.live[i], d.live = d.live[len(d.live)-1], d.live[:len(d.live)-1]
	a, class := mem.Start(b), sizeclass.Of(mem.Size(cap(b)))
	if entry := d.pages.Lookup(a); entry.Kind() == span.KindRun && d.rng.IntN(3) == 0 {
		d.pages.Unpark(a, span.PlainRunEntry(a, class).From(pick[mem.P](d.rng, 7, 64, MaxCaches-1), entry.Extra()))
	}
	undo := d.strain(cap(b))
	took := d.free(a, pick(d.rng, cap(b), cap(b), len(b), 0, 1, d.rng.Int()))
	if undo(); !took && class < mem.SlabClasses {
		d.Put(d.call, class, a)
	} else if !took {
		d.putRun(class, a)
	}
	d.freed = append(d.freed[max(len(d.freed)-20, 0):], a)
}

// misuse makes a call that neither path may serve.
func (d *duel) misuse() {
	b := pick(d.rng, d.live...)
	a := mem.Start(b)
	switch d.rng.IntN(5) {
	case 0:
		require.Nil(d.t, d.alloc(pick(d.rng, 0, -1, math.MinInt, math.MaxInt, 1<<32+64, mem.MaxCachedSize+1), pick(d.rng, 0, 8, 64), d.rng.IntN(2) == 0))
		require.Nil(d.t, d.alloc(len(b), pick(d.rng, -1, -8, 3, 9, 24, math.MinInt, 1<<32, 1<<32+8, 2*mem.TileSize), d.rng.IntN(2) == 0))
	case 1: // interior, or foreign
		wrong := pick(d.rng, a+1, a+8, a.Add(cap(b)-8), a.Add(1+d.rng.IntN(cap(b)-1)), 0, a^1<<40, 1<<48, a|1<<48, a|1<<63, mem.AddrOf(d))
		require.False(d.t, d.free(wrong, cap(b)))
	case 2: // a sampled run, or a slab's tile with a hollow block
		entry := d.pages.Lookup(a)
		if entry.Kind() == span.KindRun {
			d.space.Map.Sample(a, 1)
			d.space.Map.Update(a, pick(d.rng, d.pages.Lookup(a), span.RunEntry(a, mem.SlabClasses-1), span.RunEntry(a, mem.CachedClasses)))
		} else {
			d.space.Map.Update(a, span.HollowEntry(a.Add(-int(entry.Offset(a))), entry.Class()))
		}
		require.False(d.t, d.free(a, cap(b)))
		d.space.Map.Update(a, entry)
	default: // freed, never used, or not yet carved
		wrong := pick(d.rng, append(d.freed, a.Add(cap(b)), a.Add(8*cap(b)))...)
		for _, b := range d.live {
			if mem.Start(b) == wrong {
				return
			}
		}
		require.False(d.t, d.free(wrong, cap(b)))
	}
}

func TestTheAssemblyDoesWhatGoDoes(t *testing.T) {
	d := newDuel(t)
	require.False(t, d.free(mem.AddrOf(d), 8), "there is no cache yet")
	// Each phase dwells on a few sizes, so that their bins both fill and empty.
	for phase := range 60 {
		var sizes [3]int
		for i := range sizes {
			limit := pick(d.rng, 40, 140, 1200, 5000, mem.MaxSlabSize+2, 16*kib)
			if phase%3 == 2 {
				limit = pick(d.rng, 40*kib, 100*kib, 512*kib, 600*kib)
			}
			sizes[i] = pick(d.rng, limit, 1+d.rng.IntN(limit), 1+d.rng.IntN(limit), sizeclass.Round(mem.Size(1+d.rng.IntN(limit))))
		}
		for range 200 {
			switch n := d.rng.IntN(48); {
			case n >= len(d.live)+8 || len(d.live) == 0:
				d.allocLive(pick(d.rng, sizes[:]...))
			case n < 8:
				d.misuse()
			default:
				d.freeLive()
			}
		}
		if phase%7 == 6 {
			d.DrainOwn(d.call)
		}
	}
	t.Log(d.served)
	require.Len(t, d.served, 16, "each call is both served and missed in each tier, but zeroing is served only by bins")
}

func TestTheAssemblyServesEverySize(t *testing.T) {
	d := newDuel(t)
	for class := mem.FirstClass; class < mem.CachedClasses; class++ {
		d.DrainOwn(d.call)
		usable := sizeclass.Size(class)
		for range 4 {
			require.NoError(t, d.cycle(usable, 2))
		}
		for _, size := range []int{sizeclass.Size(class-1) + 1, usable} {
			for _, zero := range []bool{false, class < binClasses} {
				d.cache(0).countdown = profile.LongestGap
				b := d.alloc(size, 0, zero)
				require.Equal(t, usable, cap(b), "size %d", size)
				copy(b[:usable], bytes.Repeat([]byte{0xff}, usable))
				require.Equal(t, class < plainClasses, d.free(mem.Start(b), usable))
				require.Equal(t, class >= plainClasses, d.tryPush(mem.Start(b)))
			}
		}
	}
}

// The edges of the marks, which chance would seldom find.
func TestTheAssemblyReadsMarksAsGoDoes(t *testing.T) {
	d := newDuel(t)
	for _, size := range []int{kib, 2 * kib, 20 * kib} {
		for range 4 {
			require.NoError(t, d.cycle(size, 2))
		}
		d.cache(0).countdown = profile.LongestGap
		a := mem.Start(d.alloc(size, 0, false))
		first, mark := mem.At[uint64](a), uint64(slab.MarksAt(d.pages, a))^uint64(a)
		for flip, live := range map[uint64]bool{0: false, 1: false, 2: true, 1 << 31: true, 1 << 32: true, 1<<63 | 1: true} {
			*first = mark ^ flip
			require.Equal(t, live, d.free(a, size), "flip %#x", flip)
			if !live {
				*first = 0
				require.True(t, d.free(a, size))
			}
			require.Equal(t, a, mem.Start(d.alloc(size, 0, false)))
		}
	}
}

func TestTheAssemblyUsesTheCacheOfItsP(t *testing.T) {
	d, class := newDuel(t), sizeclass.Of(64)
	const procs = 5
	runtime.GOMAXPROCS(procs)
	var group errgroup.Group
	for range 4 * procs {
		group.Go(func() error {
			for range 300 {
				if err := d.cycle(64, 2); err != nil {
					return err
				}
				var want mem.Addr
				if c := d.cache(Pin()); c != nil && c.has(&c.bins[class]) {
					want = c.bins[class].blocks()[c.bins[class].len()-1]
					if b, _ := d.assembly.Alloc(&d.Table, 64, 0); mem.Start(b) != want {
						Unpin()
						return fmt.Errorf("got %#x, and not %#x", mem.Start(b), want)
					}
				}
				Unpin()
				runtime.Gosched()
			}
			return nil
		})
	}
	require.NoError(t, group.Wait())
}
