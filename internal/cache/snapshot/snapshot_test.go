package snapshot

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// framed returns a snapshot whose checksums are right, whatever its payloads are.
func framed(format uint32, payloads ...[]byte) []byte {
	var out bytes.Buffer
	w := &Writer{to: &out}
	w.write(w.seal(binary.LittleEndian.AppendUint32([]byte(magic), format), 0))
	for _, payload := range payloads {
		_ = w.Flush(&Frame{append(make([]byte, frameHead), payload...)})
	}
	_ = w.End()
	return out.Bytes()
}

var emptyHeader = make([]byte, 12)

func readAll(b []byte, largest int) (all []Record, err error) {
	r, _, err := NewReader(bytes.NewReader(b))
	for batch := make([]Record, 0, 3); err == nil; {
		batch, err = r.Read(batch[:0], largest)
		for _, each := range batch {
			all = append(all, Record{slices.Concat(each.Key), slices.Concat(each.Value), each.Life, each.Heat})
		}
	}
	if err == io.EOF { //nolint:errorlint // a wrapped one would be a failure
		err = nil
	}
	return all, err
}

func TestRecordsComeBack(t *testing.T) {
	source := bytes.Repeat([]byte("0123456789abc"), mostPayload/4)
	pieces := rapid.Custom(func(t *rapid.T) []byte {
		n := rapid.OneOf(rapid.IntRange(0, 200), rapid.IntRange(mostPayload-50, mostPayload+5), rapid.IntRange(0, 3*mostPayload)).Draw(t, "length")
		return slices.Concat(source[n%13:][:n])
	})
	rapid.Check(t, func(t *rapid.T) {
		var out bytes.Buffer
		w, err := NewWriter(&out, Header{})
		require.NoError(t, err)
		var want []Record
		frame, largest := NewFrame(), rapid.SampledFrom([]int{100, mostPayload, math.MaxInt32}).Draw(t, "largest")
		for range rapid.IntRange(0, 8).Draw(t, "count") {
			r := Record{pieces.Draw(t, "key"), pieces.Draw(t, "value"), time.Duration(rapid.Int64Min(0).Draw(t, "life")), rapid.Uint8Max(3).Draw(t, "heat")}
			if !frame.Add(r) {
				require.NoError(t, w.Spill(frame, r))
			}
			if max(len(r.Key), len(r.Value)) <= largest {
				want = append(want, r)
			}
		}
		require.NoError(t, errors.Join(w.Flush(frame), w.End()))
		got, err := readAll(out.Bytes(), largest)
		require.NoError(t, err)
		require.True(t, assert.ObjectsAreEqual(want, got))
	})
}

func TestANewerFormatIsNamed(t *testing.T) {
	_, err := readAll(framed(format+1, emptyHeader), 100)
	assert.ErrorIs(t, err, ErrVersion)
	assert.ErrorContains(t, err, "newer")
}

func TestFramesCannotBeDroppedOrSwapped(t *testing.T) {
	record := appendHead(nil, Record{})
	whole := framed(format, emptyHeader, record, record)
	size := frameHead + len(record) + checkSize
	first := len(whole) - frameHead - 2*size
	start, a, b, end := whole[:first], whole[first:][:size], whole[first+size:][:size], whole[first+2*size:]
	for _, parts := range [][][]byte{{start, a, end}, {start, b, a, end}, {start, a, a, b, end}, {start, end}} {
		_, err := readAll(slices.Concat(parts...), 100)
		assert.ErrorIs(t, err, ErrDamaged)
	}
}

func TestNoLengthIsBelieved(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for _, length := range []uint64{1 << 30, 1 << 40, math.MaxInt64, math.MaxUint64} {
		huge := binary.AppendUvarint(nil, length)
		for _, payloads := range [][][]byte{{huge}, {emptyHeader, append([]byte{0}, huge...)}, {emptyHeader, slices.Concat(huge, huge, huge)}} {
			_, err := readAll(framed(format, payloads...), math.MaxInt32)
			assert.ErrorContains(t, err, "malformed")
		}
	}
	runtime.ReadMemStats(&after)
	assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(16<<20))
}

// The checksums would stop nearly every input, so each is also tried with right ones.
func FuzzRead(f *testing.F) {
	record := append(appendHead(nil, Record{Key: []byte("k"), Value: []byte("value"), Life: time.Hour, Heat: 2}), "kvalue"...)
	f.Add(emptyHeader, record, record)
	f.Add(emptyHeader, record[:len(record)-2], record[len(record)-2:])
	f.Add(framed(format, emptyHeader, record), []byte{}, []byte{})
	f.Fuzz(func(t *testing.T, a, b, c []byte) {
		for _, input := range [][]byte{a, framed(format, a, b, c)} {
			records, err := readAll(input, 1000)
			require.True(t, err == nil || errors.Is(err, ErrDamaged) || errors.Is(err, ErrVersion), err)
			left := len(input)
			for _, r := range records {
				left -= len(r.Key) + len(r.Value)
				require.True(t, left > 0 && r.Life >= 0 && r.Heat < heats && max(len(r.Key), len(r.Value)) <= 1000)
			}
		}
	})
}
