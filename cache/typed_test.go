package cache_test

import (
	"bytes"
	"context"
	"crypto/sha3"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/big"
	"net/netip"
	"net/url"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
	"unique"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/cpu"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/cache"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

func openTyped[K comparable, V any](t testing.TB) *cache.Typed[K, V] {
	c, err := cache.NewTyped[K, V](cache.Config{MaxBytes: 4 * mib})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, c.Close()) })
	return c
}

// copied returns what a cache gives back for a value, after it has been saved, restored and closed.
func copied[V any](t *testing.T, value V) V {
	first, second := openTyped[int, V](t), openTyped[int, V](t)
	require.NoError(t, first.Set(1, value, 0))
	var snapshot bytes.Buffer
	require.NoError(t, errors.Join(first.Save(&snapshot, ""), second.Restore(&snapshot, "")))
	got, ok := second.Get(1)
	require.True(t, ok)
	require.NoError(t, second.Close())
	runtime.GC()
	return got
}

func same[V any](t *testing.T, values ...V) {
	t.Helper()
	for _, value := range values {
		assert.Equal(t, value, copied(t, value))
	}
}

type record struct {
	ID          int64
	Name, Email string
	city        string
	Scores      []int32
	Flags       []bool
	At          time.Time
}

var someone = record{7, "Granite", "granite@example.com", "Aberdeen", []int32{1, 2, 3}, []bool{true}, time.Unix(1e9, 5).UTC()}

type tree struct {
	Label    string
	Children []tree
	ByName   map[string]*tree
	next     *tree
}

type stamped struct {
	time.Time // whose MarshalBinary it has
	Note      string
}

func TestValuesComeBackAsTheyWere(t *testing.T) {
	same(t, someone, record{}, record{Scores: []int32{}, Flags: []bool{}})
	same(t, tree{"a", []tree{{Label: "b"}, {Children: []tree{}}}, map[string]*tree{"c": {ByName: map[string]*tree{}}, "nil": nil}, &tree{}})
	same(t, nil, []byte{}, []byte("bytes"))
	same(t, "", "text")
	same(t, struct{}{})
	same(t, nil, make([]struct{}, 1<<20))
	same(t, nil, new(*int), new(new(5)))
	same(t, [2][]string{{"a", ""}, nil})
	same(t, map[[2]int8]map[struct{}]complex64{{1, -1}: {{}: 1i}, {}: nil})
	same(t, netip.Addr{}, netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("fe80::1%eth0"), netip.MustParseAddr("::ffff:10.0.0.1"))
	same(t, []netip.AddrPort{{}, netip.MustParseAddrPort("[::1]:80")})
	same(t, []netip.Prefix{{}, netip.MustParsePrefix("10.0.0.1/8")})
	same(t, []url.URL{{Scheme: "https", Host: "example.com", User: url.UserPassword("a", "b")}})
	same(t, big.NewInt(-5))
	same(t, stamped{someone.At, "kept"})

	type quad struct{ Kids *[4]quad }
	type trie struct {
		Edges []struct {
			B  byte
			To trie
		}
	}
	same(t, quad{&[4]quad{1: {new([4]quad)}}})
	same(t, trie{})
	var locks struct {
		One  *sync.Mutex
		Many [2]sync.RWMutex
	}
	locks.One = new(sync.Mutex)
	locks.One.Lock()
	locks.Many[1].Lock()
	unlocked := copied(t, &locks)
	assert.True(t, unlocked.One.TryLock() && unlocked.Many[1].TryLock())

	type latch sync.RWMutex
	shut := new(latch)
	(*sync.RWMutex)(shut).Lock()
	assert.True(t, (*sync.RWMutex)(copied(t, shut)).TryRLock())

	type guarded struct {
		sync.Mutex
		N int
	}
	held := &guarded{N: 1}
	held.Lock()
	assert.Equal(t, &guarded{N: 1}, copied(t, held))
	assert.True(t, math.Signbit(copied(t, math.Copysign(0, -1))))
}

func TestATimeKeepsItsInstantAndOffset(t *testing.T) {
	type deadline time.Time
	now := time.Now()
	for _, want := range []time.Time{{}, now, now.UTC(), now.In(time.FixedZone("NPT", 20700)), now.In(time.FixedZone("", -1234)), time.Date(-40000, 1, 1, 0, 0, 0, 1, time.UTC), now.AddDate(90000, 0, 0)} {
		for _, got := range []time.Time{copied(t, want), time.Time(copied(t, deadline(want)))} {
			assert.True(t, got.Equal(want))
			assert.Equal(t, want.Format(time.RFC3339Nano), got.Format(time.RFC3339Nano))
		}
	}
	same(t, time.Time{}, now.Round(0), now.UTC())
}

func TestACopySharesNothing(t *testing.T) {
	c, value := openTyped[string, record](t), someone
	value.Scores = []int32{1, 2, 3}
	require.NoError(t, c.Set("k", value, 0))
	value.Scores[0] = 9
	got, _ := c.Get("k")
	assert.Zero(t, uintptr(unsafe.Pointer(&got.Scores[0]))%4)
	_ = append(got.Scores, -1, -1)
	assert.Equal(t, someone, got)

	clear(got.Scores)
	got.At = got.At.Add(time.Hour) // the habit that a container's record does not survive
	require.NoError(t, c.Set("other", got, 0))
	again, _ := c.Get("k")
	assert.Equal(t, someone, again)
}

func refusal[K comparable, V any](t *testing.T) string {
	_, err := cache.NewTyped[K, V](cache.Config{MaxBytes: mib})
	require.ErrorIs(t, err, errors.ErrUnsupported)
	return err.Error()
}

func TestWhatCannotBeStoredIsNamed(t *testing.T) {
	type inner struct{ Done chan int }
	assert.Contains(t, refusal[int, struct{ Jobs []map[string]*inner }](t), "V.Jobs[i][k].Done has type chan int")
	assert.Contains(t, refusal[int, struct{ F [2]func() }](t), "V.F[i] has type func()")
	assert.Contains(t, refusal[int, map[any]int](t), "interface")
	assert.Contains(t, refusal[int, struct{ Err error }](t), "V.Err has type error")
	assert.Contains(t, refusal[int, unsafe.Pointer](t), "unsafe.Pointer")
	assert.Contains(t, refusal[int, struct{ Name quarry.String }](t), "handle")
	assert.Contains(t, refusal[int, *time.Location](t), "its name")
	assert.Contains(t, refusal[int, unique.Handle[string]](t), "not the same")
	assert.Contains(t, refusal[struct{ P *int }, int](t), "K.P has type *int")
	assert.Contains(t, refusal[any, int](t), "interface")
	assert.Contains(t, refusal[[1]time.Time, int](t), "UnixNano")
	_, err := cache.NewTyped[int, int](cache.Config{})
	assert.ErrorIs(t, err, quarry.ErrInvalidSize)
	assert.PanicsWithValue(t, "cache: a Typed must come from cache.NewTyped", func() { new(cache.Typed[int, int]).Get(1) })
}

func TestAnEndlessValueIsRefusedAndTheOldOneStays(t *testing.T) {
	c := openTyped[int, *tree](t)
	chain := func(n int) (first, last *tree) {
		last = &tree{Label: "last"}
		for first = last; n > 1; n-- {
			first = &tree{next: first}
		}
		return first, last
	}
	deepest, _ := chain(1000)
	require.NoError(t, c.Set(1, deepest, 0))
	tooDeep, _ := chain(1001)
	assert.ErrorContains(t, c.Set(1, tooDeep, 0), "1000 deep")

	for _, tie := range []func(first, last *tree){
		func(first, last *tree) { last.next = first.next },
		func(first, last *tree) { last.ByName = map[string]*tree{"a": first, "b": first} },
		func(_, last *tree) { last.Children = make([]tree, 1); last.Children[0].Children = last.Children },
	} {
		first, last := chain(7)
		tie(first, last)
		assert.ErrorContains(t, c.Set(1, first, 0), "cycle")
	}
	doubling := &tree{}
	for range 200 {
		doubling = &tree{ByName: map[string]*tree{"": doubling}, next: doubling}
	}
	assert.ErrorIs(t, c.Set(1, doubling, 0), cache.ErrTooLarge)
	got, _ := c.Get(1)
	assert.True(t, assert.ObjectsAreEqual(deepest, got))
}

func TestKeysAreEqualAsInGo(t *testing.T) {
	type key struct {
		A    uint8
		B    int64
		_    int16
		S, T string
		F    [2]float32
		C    complex128
		From netip.Addr
	}
	c, minusZero := openTyped[key, int](t), math.Copysign(0, -1)
	var dirty key
	for i := range unsafe.Offsetof(dirty.S) {
		*(*byte)(unsafe.Add(unsafe.Pointer(&dirty), i)) = 0xff
	}
	dirty.A, dirty.B = 0, 0
	want := map[key]int{}
	for i, k := range []key{
		{}, dirty, {F: [2]float32{0, float32(minusZero)}}, {C: complex(minusZero, minusZero)}, {F: [2]float32{1}},
		{S: "ab"}, {S: "a", T: "b"}, {T: "ab"}, {S: strings.Repeat("ab", 1)}, {S: strings.Repeat("long", 100)},
		{From: netip.MustParseAddr("1.2.3.4")}, {From: netip.MustParseAddr("::ffff:1.2.3.4")},
	} {
		want[k] = i
		require.NoError(t, c.Set(k, i, 0))
		for k, i := range want {
			got, ok := c.Get(k)
			require.True(t, ok && got == i)
		}
	}
	assert.Equal(t, want, maps.Collect(c.All()))

	nan := key{C: complex(0, math.NaN())}
	assert.ErrorContains(t, c.Set(nan, 1, 0), "NaN")
	assert.ErrorContains(t, c.Update(nan, func(int, bool) (int, time.Duration, error) { return 1, 0, nil }), "NaN")
	_, ok := c.Get(nan)
	assert.False(t, ok)
}

func TestTypedCallsAllocateAsPromised(t *testing.T) {
	nativeOnly(t)
	type pair struct {
		Tenant string
		ID     uint32
	}
	type flat struct {
		A [3]int16
		B bool
		C float64
	}
	records, flats, trees := openTyped[pair, record](t), openTyped[uint64, flat](t), openTyped[string, tree](t)
	if records.Heap() == nil || testutil.Asan {
		t.Skip("blocks are on Go's heap here")
	}
	value, nested, key := someone, tree{ByName: map[string]*tree{"a": {}}, Children: make([]tree, 2)}, []byte("key")
	value.At = time.Now().In(time.FixedZone("", 19800))
	for name, c := range map[string]struct {
		want float64
		call func()
	}{
		"Set": {0, func() {
			_ = errors.Join(records.Set(pair{"t", 1}, value, 0), flats.Set(1, flat{B: true}, time.Hour), trees.Set(string(key), nested, 0))
		}},
		"Get":          {1, func() { _ = records.Set(pair{"t", 1}, value, 0); records.Get(pair{"t", 1}) }},
		"Get, flat":    {0, func() { _ = flats.Set(1, flat{}, 0); flats.Get(1) }},
		"a miss":       {0, func() { records.Get(pair{string(key), 2}); records.Delete(pair{"t", 2}) }},
		"Update, flat": {0, func() { _ = flats.Update(1, func(f flat, _ bool) (flat, time.Duration, error) { return f, 0, nil }) }},
		"a hit of Load": {0, func() {
			_, _ = flats.Load(t.Context(), 1, loadNothing[flat])
			_, _ = flats.GetOrLoad(1, func() (flat, time.Duration, error) { return flat{}, 0, nil })
		}},
	} {
		assert.LessOrEqual(t, testing.AllocsPerRun(500, c.call), c.want, name)
	}
}

func loadNothing[V any](context.Context) (value V, ttl time.Duration, err error) { return }

func TestTypedHasWhatCacheHas(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, err := cache.NewTyped[int, []string](cache.Config{MaxBytes: mib, RefreshAhead: time.Second})
		require.NoError(t, err)
		defer c.Close()
		removed := make(chan string, 1)
		c.OnRemove(func(key int, value []string, why cache.Cause) { removed <- fmt.Sprint(key, value, why) })

		var loads int
		load := func(context.Context) ([]string, time.Duration, error) {
			time.Sleep(time.Millisecond)
			loads++
			return []string{fmt.Sprint("load ", loads)}, time.Minute, nil
		}
		var callers sync.WaitGroup
		for range 5 {
			callers.Go(func() {
				got, err := c.Load(t.Context(), 1, load)
				assert.Equal(t, []any{[]string{"load 1"}, nil}, []any{got, err})
				clear(got)
			})
		}
		callers.Wait()
		time.Sleep(time.Minute - time.Second/2)
		got, _ := c.Load(t.Context(), 1, load)
		assert.Equal(t, []string{"load 1"}, got)
		time.Sleep(time.Second)

		require.NoError(t, c.Update(1, func(old []string, _ bool) ([]string, time.Duration, error) {
			return append(old, "more"), cache.KeepTTL, nil
		}))
		added, err := c.Add(1, nil, 0)
		assert.True(t, !added && err == nil)
		touched, err := c.Touch(1, time.Hour)
		left, _ := c.TTL(1)
		assert.Equal(t, []any{true, nil, time.Hour}, []any{touched, err, left})
		assert.True(t, c.View(1, func(value []string) { assert.Len(t, value, 2) }))
		assert.Equal(t, "1 [load 2 more]expired", <-removed)

		huge := []string{strings.Repeat("x", mib)}
		got, err = c.GetOrLoad(2, func() ([]string, time.Duration, error) { return huge, 0, nil })
		assert.ErrorIs(t, err, cache.ErrTooLarge)
		assert.True(t, assert.ObjectsAreEqual(huge, got))
		assert.Equal(t, []int64{2, 6}, []int64{c.Stats().Hits, c.Stats().Misses})
		assert.Zero(t, c.Len())
	})
}

func restoreAs[K comparable, V any](t *testing.T, snapshot []byte) error {
	c := openTyped[K, V](t)
	err := c.Restore(bytes.NewReader(snapshot), "")
	assert.Equal(t, err == nil, c.Len() == 1)
	return err
}

func TestASnapshotOfAnotherShapeIsRefused(t *testing.T) {
	type before struct{ Width, Height int32 }
	type renamed struct{ Width, Height int32 }
	c := openTyped[string, before](t)
	require.NoError(t, c.Set("k", before{1, 2}, 0))
	var b bytes.Buffer
	require.NoError(t, c.Save(&b, ""))
	assert.NoError(t, restoreAs[string, renamed](t, b.Bytes()))
	for _, err := range []error{
		restoreAs[string, struct{ Height, Width int32 }](t, b.Bytes()),
		restoreAs[string, struct{ Width, Height float32 }](t, b.Bytes()),
		restoreAs[string, struct{ Width, Height, Depth int32 }](t, b.Bytes()),
		restoreAs[string, *before](t, b.Bytes()),
		restoreAs[[1]byte, before](t, b.Bytes()),
		open(t, mib).Restore(bytes.NewReader(b.Bytes()), ""),
	} {
		assert.ErrorIs(t, err, cache.ErrSnapshotVersion)
		assert.ErrorContains(t, err, "map[string]{Width int32;Height int32;}")
	}
}

// parts's bytes change with the fields of part.
type parts []map[string]*part

type part struct {
	Since time.Time
	_     [8]byte
	Pad   cpu.CacheLinePad
	Rest  parts
}

func (v parts) MarshalBinary() ([]byte, error) { return json.Marshal([]map[string]*part(v)) }

func (v *parts) UnmarshalBinary(b []byte) error { return json.Unmarshal(b, (*[]map[string]*part)(v)) }

func TestTheShapeOfAMarshalledTypeHasItsParts(t *testing.T) {
	var b bytes.Buffer
	require.NoError(t, openTyped[string, parts](t).Save(&b, ""))
	assert.ErrorContains(t, restoreAs[string, int](t, b.Bytes()), ";Since time.Time;Pad cpu.CacheLinePad;Rest cache_test.parts)")
	assert.ErrorContains(t, restoreAs[string, sha3.SHAKE](t, b.Bytes()), "binary(crypto/sha3.SHAKE)")
}

type everything struct {
	Record record
	Tree   *tree
	From   netip.AddrPort
	Link   url.URL
	Sizes  [2]uint
}

var anEverything = everything{
	someone, &tree{Label: "a", ByName: map[string]*tree{"b": nil}, Children: []tree{{}}},
	netip.MustParseAddrPort("10.0.0.1:80"), url.URL{Scheme: "https", Host: "example.com"}, [2]uint{1, 1 << 31},
}

type everyKey struct {
	Name string
	N    int
	F    float32
}

// The file must open in every later release, on every platform.
func TestTypedFormat1Opens(t *testing.T) {
	c := openTyped[everyKey, everything](t)
	require.NoError(t, c.RestoreFile("testdata/format1-typed.snapshot", "example"))
	assert.Equal(t, map[everyKey]everything{{"k", -1, 0.5}: anEverything, {}: {}}, maps.Collect(c.All()))
}

func TestACodecOfOnesOwn(t *testing.T) {
	broken := false
	codec := cache.Codec[map[string]any]{
		Name: "json",
		Append: func(dst []byte, value map[string]any) ([]byte, error) {
			b, err := json.Marshal(value)
			return append(dst, b...), err
		},
		Decode: func(b []byte) (value map[string]any, err error) {
			if broken {
				panic("broken")
			}
			defer clear(b)
			err = json.Unmarshal(b, &value)
			return value, err
		},
	}
	c, err := cache.NewTypedWithCodec[int](cache.Config{MaxBytes: mib}, codec)
	require.NoError(t, err)
	defer c.Close()
	require.NoError(t, c.Set(1, map[string]any{"a": 1.5}, 0))
	var unsupported *json.UnsupportedTypeError
	assert.ErrorAs(t, c.Set(1, map[string]any{"f": t.Log}, 0), &unsupported)
	for range 2 {
		got, _ := c.Get(1)
		assert.Equal(t, map[string]any{"a": 1.5}, got)
	}
	var snapshot bytes.Buffer
	require.NoError(t, c.Save(&snapshot, ""))
	c.Clear()
	broken = true
	assert.ErrorIs(t, c.Restore(&snapshot, ""), cache.ErrSnapshotDamaged)
	assert.Zero(t, c.Len())

	codec.Name = ""
	_, err = cache.NewTypedWithCodec[int](cache.Config{MaxBytes: mib}, codec)
	assert.ErrorContains(t, err, "Name")
}

type viaJSON struct{ Name string }

func (v viaJSON) MarshalBinary() ([]byte, error)  { return json.Marshal(v) }
func (v *viaJSON) UnmarshalBinary(b []byte) error { return json.Unmarshal(b, v) }

func TestTheShapeOfATypeThatMarshalsItselfHasItsFields(t *testing.T) {
	same(t, viaJSON{"granite"})
	var b bytes.Buffer
	require.NoError(t, openTyped[int, viaJSON](t).Save(&b, ""))
	assert.ErrorContains(t, open(t, mib).Restore(&b, ""), "viaJSON;Name string)")
}

func TestANilSliceOfLargeElementsTakesNoRoom(t *testing.T) {
	type sparse struct {
		A, B string
		S    []struct {
			N byte
			_ [4095]byte
		}
	}
	c, value := openTyped[int, sparse](t), sparse{A: string(filler[:20_000]), B: string(filler[:400*kib])}
	require.NoError(t, c.Set(1, value, 0))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	got, _ := c.Get(1)
	runtime.ReadMemStats(&after)
	assert.True(t, got.A == value.A && got.B == value.B)
	assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(mib))
}
