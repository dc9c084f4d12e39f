package container

import (
	"bytes"
	"maps"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

func requireBytesMap(t *testing.T, want map[string]string, m *BytesMap) {
	t.Helper()
	checkIndex(t, &m.index)
	got := map[string]string{}
	for key, value := range m.All() {
		got[string(key)] = string(value)
	}
	same(t, len(want), m.Len())
	same(t, true, maps.Equal(want, got))
}

func TestBytesMapAgainstBuiltIn(t *testing.T) {
	rng := testutil.Rand(t)
	noise := make([]byte, 1024)
	for i := range noise {
		noise[i] = byte(rng.Uint32())
	}
	piece := func() []byte { return noise[rng.IntN(512):][:rng.IntN(1<<rng.IntN(9))] }
	m, model, entries := NewBytesMap(newStrict(t)), map[string]string{}, map[string]Entry{}
	defer m.Free()
	for range 12 {
		keys := 1 << rng.IntN(14)
		for range 2500 {
			n := rng.IntN(keys)
			key := strings.Repeat(string(decimal(n)), n%50) // sometimes empty, sometimes over 127 bytes
			want, present := model[key]
			got, ok := m.GetString(key)
			same(t, present, ok)
			same(t, want, string(got))
			if k, v, ok := m.At(entries[key]); ok || present {
				same(t, present, ok)
				same(t, key, string(k))
				same(t, want, string(v))
			}
			if rng.IntN(3) == 0 {
				delete(model, key)
				same(t, present, m.Delete([]byte(key)))
				continue
			}
			parts := [][]byte{piece(), got, piece()}[:rng.IntN(4)]
			model[key] = string(bytes.Join(parts, nil))
			e, err := m.PutEntry([]byte(key), parts...)
			same(t, nil, err)
			entries[key] = e
		}
		requireBytesMap(t, model, m)
		if rng.IntN(6) == 0 {
			[]func(){m.Clear, m.Free}[rng.IntN(2)]()
			clear(model)
		}
	}
}

func TestBytesMapLengthBoundaries(t *testing.T) {
	m := NewBytesMap(newStrict(t))
	defer m.Free()
	lengths := []int{0, 1, 127, 128, 16383, 16384, 1 << 21}
	for _, keyLen := range lengths[:6] {
		key := bytes.Repeat([]byte{0xff}, keyLen)
		for _, valueLen := range lengths {
			value := bytes.Repeat([]byte{0x80}, valueLen)
			require.NoError(t, m.Put(key, value))
			got, ok := m.Get(key)
			require.True(t, ok && bytes.Equal(value, got), "key of %d, value of %d", keyLen, valueLen)
			require.Equal(t, valueLen, cap(got), "append must not write into the map")
		}
		require.True(t, m.DeleteString(string(key)))
	}
}

func TestBytesMapTakesItsOwnMemory(t *testing.T) {
	m := NewBytesMap(newStrict(t))
	defer m.Free()
	e, err := m.PutEntry([]byte("key"), []byte("abcdef"))
	require.NoError(t, err)

	key, value, _ := m.At(e)
	e, err = m.PutEntry(key, value[3:], value[:3])
	require.NoError(t, err)
	key, value, _ = m.At(e)
	require.NoError(t, m.Put(value, key))
	require.NoError(t, m.Put(key, value[1:]))
	requireBytesMap(t, map[string]string{"key": "efabc", "defabc": "key"}, m)

	for key := range m.All() {
		require.True(t, m.Delete(key))
	}
	require.Zero(t, m.Len())
}

func TestBytesMapValuesStayPut(t *testing.T) {
	m := NewBytesMap(newStrict(t))
	defer m.Free()
	source := []byte("value")
	require.NoError(t, m.PutString("key", source))
	source[0] = 'x'
	value, _ := m.GetString("key")
	for i := range 3000 {
		same(t, nil, m.Put(decimal(i), nil))
	}
	value[4] = 'E'
	again, _ := m.GetString("key")
	require.Equal(t, "valuE", string(again))
	require.Equal(t, mem.Start(value), mem.Start(again))
}

// The allocator may hand a deleted entry's block to another key.
func TestStaleEntryIgnoresReusedBlock(t *testing.T) {
	m := NewBytesMap(newStrict(t))
	defer m.Free()
	e, err := m.PutEntry([]byte("key"))
	require.NoError(t, err)
	stale := e
	stale.hashHigh++ // same group, tag and address, but another key's hash
	_, _, ok := m.At(stale)
	require.False(t, ok)
	_, _, ok = m.At(Entry{})
	require.False(t, ok)
}

func TestBytesMapUnchangedByFailure(t *testing.T) {
	a := newStrict(t)
	m, model := NewBytesMap(a), map[string]string{}
	defer m.Free()
	const keys = 1000
	failures := 0
	for i := range keys + 50 {
		key, value, live := string(decimal(i%keys)), strings.Repeat("v", i/keys*100), a.live
		failures += a.failInTurn(t, func() error { return m.PutString(key, []byte(value)) }, func() {
			same(t, live, a.live)
			requireBytesMap(t, model, m)
		})
		model[key] = value
	}
	require.Equal(t, keys+50+8+2, failures, "a record each, 8 sizes of table, a split and its directory")

	a.refuse = refuseAll
	model["0"] = strings.Repeat("w", 100)
	require.NoError(t, m.PutString("0", []byte(model["0"])), "a value of the same length needs no memory")
	requireBytesMap(t, model, m)
}
