package quarry_test

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/checked"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

type linked struct {
	next   quarry.Ptr[linked]
	name   quarry.String
	digits quarry.Slice[int]
}

func TestHandlesAloneKeepAStructureWhole(t *testing.T) {
	for name, a := range map[string]quarry.Allocator{
		"GoHeap": quarry.GoHeap(), "checked": checked.ForTest(t, nil),
	} {
		t.Run(name, func(t *testing.T) {
			const count = 1000
			var head quarry.Ptr[linked]
			for i := range count {
				text, err := quarry.CloneString(a, strconv.Itoa(i))
				require.NoError(t, err)
				n := quarry.New[linked](a)
				*n = linked{head, quarry.StringOf(text), quarry.SliceOf(quarry.Append(a, nil, i, -i))}
				head = quarry.PtrOf(n)
			}
			runtime.GC()
			for i := range 10 * count { // overwrites whatever was collected
				runtime.KeepAlive(slices.Grow([]byte(nil), 1+i%64))
			}
			for i := count - 1; i >= 0; i-- {
				n := head.Get()
				text, digits := n.name.Get(), n.digits.Get()
				require.Equal(t, strconv.Itoa(i), text)
				require.Equal(t, []int{i, -i}, digits)
				require.Greater(t, cap(digits), len(digits))
				head = n.next
				quarry.FreeString(a, &text)
				quarry.FreeSlice(a, &digits)
				quarry.Free(a, &n)
			}
			assert.Nil(t, head.Get())
		})
	}
}

func TestZeroHandles(t *testing.T) {
	var zero linked
	assert.Nil(t, zero.next.Get())
	assert.Nil(t, zero.digits.Get())
	assert.Empty(t, zero.name.Get())
	assert.True(t, zero == linked{quarry.PtrOf[linked](nil), quarry.StringOf("abc"[:0]), quarry.SliceOf[int](nil)})
}

func TestHandlesPrintWhatTheyReferTo(t *testing.T) {
	text, err := quarry.CloneString(nil, `gran"ite`)
	require.NoError(t, err)
	digits := quarry.Append(nil, nil, 10, 11)
	defer quarry.FreeSlice(nil, &digits)
	name := quarry.StringOf(text)
	record := struct {
		Name, Empty quarry.String
		Digits      quarry.Slice[int]
	}{Name: name, Digits: quarry.SliceOf(digits)}

	assert.Equal(t, `gran"ite|  gran"ite|"gran\"ite"|"gran\"ite"`, fmt.Sprintf("%v|%10s|%q|%#v", name, name, name, name))
	assert.Equal(t, `{Name:gran"ite Empty: Digits:[10 11]} [0a 0b]`, fmt.Sprintf("%+v %02x", record, record.Digits))
	encoded, err := json.Marshal([]any{record, map[quarry.String]int{name: 1}})
	require.NoError(t, err)
	assert.JSONEq(t, `[{"Name":"gran\"ite","Empty":"","Digits":[10,11]},{"gran\"ite":1}]`, string(encoded))
	var log strings.Builder
	slog.New(slog.NewTextHandler(&log, nil)).Info("", "name", name)
	slog.New(slog.NewJSONHandler(&log, nil)).Info("", "name", name)
	assert.Contains(t, log.String(), `name="gran\"ite"`)
	assert.Contains(t, log.String(), `"name":"gran\"ite"`)

	copied := name.String()
	quarry.FreeString(nil, &text)
	assert.Equal(t, `gran"ite`, copied)
}

func TestHandlesAreRelocated(t *testing.T) {
	h, err := quarry.NewHeap(quarry.Config{ReleaseAfter: -1})
	if err != nil {
		t.Skip(err)
	}
	defer h.Close()
	type record struct {
		name   quarry.String
		scores quarry.Slice[int32]
		count  quarry.Ptr[[5]int]
	}
	records := make([]record, 40_000)
	for i := range records {
		name, err := quarry.CloneString(h, fmt.Sprintf("%60d", i))
		require.NoError(t, err)
		count := quarry.New[[5]int](h)
		count[4] = i
		records[i] = record{quarry.StringOf(name), quarry.SliceOf(quarry.Append(h, quarry.Make[int32](h, 20), int32(i))), quarry.PtrOf(count)}
	}
	for i, r := range records {
		if i%10 != 0 {
			quarry.FreeString(h, new(r.name.Get()))
			quarry.FreeSlice(h, new(r.scores.Get()))
			quarry.Free(h, new(r.count.Get()))
		}
	}
	h.Release()
	for i := 0; i < len(records); i += 10 {
		r := &records[i]
		for _, s := range []quarry.String{{}, quarry.StringOf("a constant"), quarry.StringOf(r.name.Get()[1:])} {
			require.False(t, s.Relocate(h))
		}
		require.False(t, r.name.Relocate(quarry.GoHeap()))
		r.name.Relocate(h)
		r.scores.Relocate(h)
		r.count.Relocate(h)
		require.Equal(t, []any{fmt.Sprintf("%60d", i), int32(i), i}, []any{r.name.Get(), r.scores.Get()[20], r.count.Get()[4]})
	}
	h.Release()
	assert.Less(t, h.Stats().Committed, testutil.Packed(h.Stats().InUse))
}
