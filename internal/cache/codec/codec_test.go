package codec

import (
	"encoding/binary"
	"fmt"
	"math"
	"net/netip"
	"net/url"
	"reflect"
	"runtime"
	"slices"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

var leaves = []any{
	false, int8(0), int16(0), int32(0), int64(0), 0, uint8(0), uint16(0), uint32(0), uint64(0), uint(0), uintptr(0),
	float32(0), 0.0, complex64(0), 0i, "", struct{}{}, netip.Addr{},
}

func drawType(t *rapid.T, depth int, forKey bool) reflect.Type {
	most := 6
	if forKey {
		most = 2
	}
	switch choice := rapid.IntRange(0, most*min(depth, 1)).Draw(t, "kind"); choice {
	case 1:
		return reflect.ArrayOf(rapid.IntRange(0, 3).Draw(t, "length"), drawType(t, depth-1, forKey))
	case 2:
		fields := make([]reflect.StructField, rapid.IntRange(1, 5).Draw(t, "fields"))
		for i := range fields {
			fields[i] = reflect.StructField{Name: fmt.Sprint("F", i), Type: drawType(t, depth-1, forKey)}
		}
		return reflect.StructOf(fields)
	case 3:
		return reflect.SliceOf(drawType(t, depth-1, false))
	case 4:
		return reflect.PointerTo(drawType(t, depth-1, false))
	case 5:
		return reflect.MapOf(drawType(t, depth-1, true), drawType(t, depth-1, false))
	case 6:
		return reflect.TypeFor[time.Time]()
	}
	return reflect.TypeOf(rapid.SampledFrom(leaves).Draw(t, "leaf"))
}

// drawValue fills v, from few enough choices that two values are often equal.
func drawValue(t *rapid.T, v reflect.Value) reflect.Value {
	n := rapid.IntRange(0, 3).Draw(t, "n")
	switch {
	case v.Type() == reflect.TypeFor[time.Time]():
		v.Set(reflect.ValueOf(time.Unix(int64(n-1)<<33, int64(n)).UTC()))
	case v.Type() == reflect.TypeFor[netip.Addr]():
		addr, _ := netip.ParseAddr([]string{"", "1.2.3.4", "::", "::%zone"}[n])
		v.Set(reflect.ValueOf(addr))
	case v.CanInt():
		v.SetInt([]int64{0, -1, 1, math.MinInt64 >> (64 - v.Type().Bits())}[n])
	case v.CanUint():
		v.SetUint([]uint64{0, 1, 200, math.MaxUint64}[n])
	case v.CanFloat():
		v.SetFloat([]float64{0, math.Copysign(0, -1), 1.5, math.Inf(-1)}[n])
	case v.CanComplex():
		v.SetComplex([]complex128{0, complex(math.Copysign(0, -1), 0), 1, 1i}[n])
	}
	switch v.Kind() {
	case reflect.Bool:
		v.SetBool(n > 1)
	case reflect.String:
		v.SetString([]string{"", "\x00", "a", string(make([]byte, 130))}[n])
	case reflect.Struct:
		for _, field := range v.Fields() {
			if field.CanSet() {
				drawValue(t, field)
			}
		}
	case reflect.Pointer:
		if n > 0 {
			v.Set(drawValue(t, reflect.New(v.Type().Elem()).Elem()).Addr())
		}
	case reflect.Map:
		if n > 0 {
			v.Set(reflect.MakeMap(v.Type()))
		}
		for range n - 1 {
			v.SetMapIndex(drawValue(t, reflect.New(v.Type().Key()).Elem()), drawValue(t, reflect.New(v.Type().Elem()).Elem()))
		}
	case reflect.Slice, reflect.Array:
		if n > 0 && v.Kind() == reflect.Slice {
			v.Set(reflect.MakeSlice(v.Type(), n-1, n))
		}
		for i := range v.Len() {
			drawValue(t, v.Index(i))
		}
	}
	return v
}

func planOf(t require.TestingT, typ reflect.Type, forKey bool) *Plan {
	plan, _, refusal := For(typ, forKey)
	require.Nil(t, refusal)
	return plan
}

func decoded(plan *Plan, b []byte) (reflect.Value, error) {
	v := reflect.New(plan.typ)
	return v.Elem(), plan.Decode(b, v.UnsafePointer())
}

func TestRandomTypesComeBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		typ := drawType(t, 4, false)
		plan := planOf(t, typ, false)
		for range 5 {
			want := drawValue(t, reflect.New(typ).Elem())
			b, err := plan.Append(nil, want.Addr().UnsafePointer(), math.MaxInt)
			require.NoError(t, err)
			for i := range min(len(b), 40) {
				_, err := decoded(plan, b[:i])
				require.Error(t, err)
				altered := slices.Clone(b)
				altered[i] ^= byte(0x81 << (i % 8))
				_, _ = decoded(plan, altered) // which may be another value, but must do no harm
			}
			got, err := decoded(plan, b)
			require.NoError(t, err)
			clear(b)
			require.Equal(t, want.Interface(), got.Interface(), "%v", typ)
		}
	})
}

func TestRandomKeysAreEqualAsInGo(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		typ := drawType(t, 2, true)
		plan, seen, encodings := planOf(t, typ, true), map[any]string{}, map[string]bool{}
		for range 20 {
			key := drawValue(t, reflect.New(typ).Elem())
			b := plan.AppendKey(nil, key.Addr().UnsafePointer())
			earlier, known := seen[key.Interface()]
			require.Equal(t, known, encodings[string(b)])
			require.True(t, !known || earlier == string(b))
			seen[key.Interface()], encodings[string(b)] = string(b), true
			got, err := decoded(plan, b)
			require.True(t, err == nil && got.Equal(key))
		}
	})
}

type nest struct {
	_     [512]byte
	Inner []nest
}

// Each of the nested lengths claims all the bytes that follow.
func TestAFewBytesCannotClaimMuchMemory(t *testing.T) {
	var b []byte
	for range MaxDepth {
		b = binary.AppendUvarint(b, 2000)
	}
	b = append(b, make([]byte, 2000)...)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for _, v := range []any{nest{}, []struct{ _ int64 }{}, map[struct{}]struct{}{}, []string{}, (*[1 << 26]byte)(nil)} {
		for _, input := range [][]byte{b, binary.AppendUvarint(nil, 1<<40), {1}} {
			if _, err := decoded(planOf(t, reflect.TypeOf(v), false), input); len(input) > 1 {
				assert.Error(t, err)
			}
		}
	}
	runtime.ReadMemStats(&after)
	assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(8<<20))
}

type fuzzed struct {
	N     int
	OK    bool
	Text  string
	Words []uint32
	Pairs []struct {
		A bool
		B int16
	}
	At    time.Time
	From  netip.Prefix
	Link  *url.URL
	ByKey map[string][2]*fuzzed
	More  []fuzzed
}

func FuzzDecode(f *testing.F) {
	plan := planOf(f, reflect.TypeFor[fuzzed](), false)
	encode := func(v *fuzzed) ([]byte, error) { return plan.Append(nil, unsafe.Pointer(v), math.MaxInt) }
	for _, seed := range []*fuzzed{{}, {Text: "a", Words: []uint32{1}, At: time.Unix(1, 1), Link: &url.URL{Host: "h"}, ByKey: map[string][2]*fuzzed{"k": {{}}}, More: make([]fuzzed, 2)}} {
		b, err := encode(seed)
		require.NoError(f, err)
		f.Add(b)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if v, err := decoded(plan, b); err == nil {
			_, err = encode(v.Addr().Interface().(*fuzzed)) // which reads all of it
			require.NoError(t, err)
		}
	})
}
