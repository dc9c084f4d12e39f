package clients

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"runtime"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/compress"
	"github.com/apache/arrow-go/v18/parquet/pqarrow"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/adapter"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

const rows = 10_000

var schema = arrow.NewSchema([]arrow.Field{
	{Name: "id", Type: arrow.PrimitiveTypes.Int64},
	{Name: "score", Type: arrow.PrimitiveTypes.Float64, Nullable: true},
	{Name: "flag", Type: arrow.FixedWidthTypes.Boolean, Nullable: true},
	{Name: "name", Type: arrow.BinaryTypes.String, Nullable: true},
	{Name: "tags", Type: arrow.ListOf(arrow.PrimitiveTypes.Int32), Nullable: true},
}, nil)

var names = func() (all [500]string) {
	for i := range all {
		all[i] = strconv.Itoa(i * i * i)
	}
	return all
}()

// build makes n rows, which depend only on seed. A builder leaves a null's
// validity bit as it finds it, so the nulls are right only in zeroed memory.
func build(mem memory.Allocator, seed uint64, n int) arrow.RecordBatch {
	r := rand.New(rand.NewPCG(seed, 0))
	b := array.NewRecordBuilder(mem, schema)
	defer b.Release()
	tags := b.Field(4).(*array.ListBuilder)
	for i := range n {
		b.Field(0).(*array.Int64Builder).Append(int64(i))
		if r.IntN(5) == 0 {
			for _, f := range b.Fields()[1:] {
				f.AppendNull()
			}
			continue
		}
		b.Field(1).(*array.Float64Builder).Append(r.Float64())
		b.Field(2).(*array.BooleanBuilder).Append(r.IntN(2) == 0)
		b.Field(3).(*array.StringBuilder).Append(names[r.IntN(len(names))])
		tags.Append(true)
		for range r.IntN(4) {
			tags.ValueBuilder().(*array.Int32Builder).Append(r.Int32())
		}
	}
	return b.NewRecordBatch()
}

// onEachArrow is onEach under Arrow's own leak checker.
func onEachArrow(t *testing.T, test func(t *testing.T, mem memory.Allocator, seed uint64)) {
	seed := testutil.Seed(t)
	onEach(t, func(t *testing.T, a quarry.Allocator) {
		mem := memory.NewCheckedAllocator(adapter.NewArrow(a))
		test(t, mem, seed)
		collectUntil(t, func() bool { return mem.CurrentAlloc() == 0 })
	})
}

func TestRecordsMatchTheGoAllocators(t *testing.T) {
	onEachArrow(t, func(t *testing.T, mem memory.Allocator, seed uint64) {
		var g errgroup.Group
		for _, n := range []int{0, 1, 63, 64, 65, 1000, rows} {
			g.Go(func() error {
				for range 2 { // the second time, in used memory
					got := build(mem, seed, n)
					same := array.RecordEqual(build(memory.NewGoAllocator(), seed, n), got)
					got.Release()
					if !same {
						return fmt.Errorf("records of %d rows differ", n)
					}
				}
				return nil
			})
		}
		require.NoError(t, g.Wait())
	})
}

// throughIPC writes record to a stream and reads it back.
func throughIPC(tb testing.TB, mem memory.Allocator, record arrow.RecordBatch, options ...ipc.Option) arrow.RecordBatch {
	var stream bytes.Buffer
	w := ipc.NewWriter(&stream, append(options, ipc.WithSchema(schema), ipc.WithAllocator(mem))...)
	require.NoError(tb, w.Write(record))
	require.NoError(tb, w.Close())

	r, err := ipc.NewReader(&stream, ipc.WithAllocator(mem))
	require.NoError(tb, err)
	defer r.Release()
	require.True(tb, r.Next(), r.Err())
	got := r.RecordBatch()
	got.Retain()
	return got
}

func TestIPCRoundTrip(t *testing.T) {
	onEachArrow(t, func(t *testing.T, mem memory.Allocator, seed uint64) {
		for _, n := range []int{0, rows} {
			want, record := build(memory.NewGoAllocator(), seed, n), build(mem, seed, n)
			for name, options := range map[string][]ipc.Option{"plain": nil, "lz4": {ipc.WithLZ4()}, "zstd": {ipc.WithZstd()}} {
				got := throughIPC(t, mem, record, options...)
				assert.True(t, array.RecordEqual(want, got), "%s, %d rows", name, n)
				got.Release()
			}
			record.Release()
		}
	})
}

// throughParquet writes record to a file of several row groups and reads it back.
func throughParquet(tb testing.TB, mem memory.Allocator, record arrow.RecordBatch, options ...parquet.WriterProperty) arrow.Table {
	table := array.NewTableFromRecords(schema, []arrow.RecordBatch{record})
	defer table.Release()
	var file bytes.Buffer
	require.NoError(tb, pqarrow.WriteTable(table, &file, rows/3,
		parquet.NewWriterProperties(append(options, parquet.WithAllocator(mem))...),
		pqarrow.NewArrowWriterProperties(pqarrow.WithAllocator(mem))))

	got, err := pqarrow.ReadTable(tb.Context(), bytes.NewReader(file.Bytes()),
		parquet.NewReaderProperties(mem), pqarrow.ArrowReadProperties{Parallel: true}, mem)
	require.NoError(tb, err)
	return got
}

func TestParquetRoundTrip(t *testing.T) {
	onEachArrow(t, func(t *testing.T, mem memory.Allocator, seed uint64) {
		want, record := build(memory.NewGoAllocator(), seed, rows), build(mem, seed, rows)
		defer record.Release()
		for name, options := range map[string][]parquet.WriterProperty{
			"dictionary": nil,
			"plain":      {parquet.WithDictionaryDefault(false), parquet.WithDataPageSize(4 << 10)},
			"snappy":     {parquet.WithCompression(compress.Codecs.Snappy)},
			"bloom":      {parquet.WithBloomFilterEnabledFor("name", true)},
		} {
			got := throughParquet(t, mem, record, options...)
			for i, column := range want.Columns() {
				whole := arrow.NewChunked(column.DataType(), []arrow.Array{column})
				assert.True(t, sameValues(whole, got.Column(i).Data()), "%s: column %d", name, i)
			}
			got.Release()
		}
	})
}

// sameValues ignores the field metadata that Parquet adds to a list's type.
func sameValues(want, got *arrow.Chunked) bool {
	text := func(c *arrow.Chunked) string {
		var b bytes.Buffer
		for _, chunk := range c.Chunks() {
			for i := range chunk.Len() {
				fmt.Fprintln(&b, chunk.ValueStr(i))
			}
		}
		return b.String()
	}
	return text(want) == text(got)
}

// Parquet's reader pools buffers, and leaves their release to finalizers.
func TestFinalizersFreeAfterClose(t *testing.T) {
	h := newHeap(t, quarry.Config{})
	mem := memory.NewCheckedAllocator(adapter.NewArrow(h))
	record := build(mem, testutil.Seed(t), rows)
	throughParquet(t, mem, record).Release()
	record.Release()

	var finalized atomic.Bool
	late := memory.NewResizableBuffer(mem)
	late.Resize(1000)
	runtime.SetFinalizer(late, func(b *memory.Buffer) {
		b.Release()
		finalized.Store(true)
	})
	require.NoError(t, h.Close())
	runtime.KeepAlive(late)
	collectUntil(t, func() bool { return finalized.Load() && mem.CurrentAlloc() == 0 })
}

func TestBufferSurvivesTheLimit(t *testing.T) {
	h := newHeap(t, quarry.Config{Limit: 8 << 20})
	b := memory.NewResizableBuffer(adapter.NewArrow(h))
	b.Resize(4)
	copy(b.Bytes(), "kept")
	func() {
		defer func() {
			err, _ := recover().(error)
			assert.ErrorIs(t, err, quarry.ErrOutOfMemory)
		}()
		b.Resize(16 << 20)
	}()
	assert.Equal(t, "kept", string(b.Bytes()))
	b.Release()
	assert.Zero(t, h.Stats().InUse)
}
