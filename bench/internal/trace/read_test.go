package trace

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/require"
)

func get(slot uint32, size uint64) Op    { return Op{Kind: Alloc, Slot: slot, Size: size} }
func zeroed(slot uint32, size uint64) Op { return Op{Kind: AllocZeroed, Slot: slot, Size: size} }
func resize(slot uint32, size uint64) Op { return Op{Kind: Realloc, Slot: slot, Size: size} }
func put(slot uint32) Op                 { return Op{Kind: Free, Slot: slot} }

func aligned(slot uint32, size uint64, log uint8) Op {
	return Op{Kind: Alloc, Slot: slot, Size: size, AlignLog: log}
}

const first = "--1-- malloc(8) = 0x10\n"

var wellFormed = []struct {
	name, log                    string
	ops                          []Op
	unmatched, garbled, sizeless int
}{
	{name: "slots are reused", log: first + "--1-- calloc(3,4) = 0x20\n--1-- free(0x10)\n--1-- malloc(5) = 0x30\n",
		ops: []Op{get(0, 8), zeroed(1, 12), put(0), get(0, 5)}},
	{name: "realloc", log: first + "--1-- realloc(0x10,9) = 0x20\n--1-- realloc(0x20,2) = 0x20\n--1-- free(0x20)",
		ops: []Op{get(0, 8), resize(0, 9), resize(0, 2), put(0)}},
	{name: "realloc of null", log: "--1-- realloc(0x0,5)malloc(5) = 0x10\n--1-- realloc(0x0,6) = 0x20\n", ops: []Op{get(0, 5), get(1, 6)}},
	{name: "realloc to zero, nested", log: first + "--1-- realloc(0x10,0)free(0x10)\n--1--  = 0\n", ops: []Op{get(0, 8), put(0)}},
	{name: "realloc to zero, plain", log: first + "--1-- realloc(0x10,0) = 0x0\n", ops: []Op{get(0, 8), put(0)}},
	{name: "reallocarray", log: first + "--1-- reallocarray(0x10,3,5) = 0x20\n", ops: []Op{get(0, 8), resize(0, 15)}},
	{name: "size zero", log: "--1-- malloc(0) = 0x10\n--1-- free(0x0)\n--1-- free(0x10)\n", ops: []Op{get(0, 1), put(0)}},
	{name: "failures change nothing", log: first + "--1-- realloc(0x10,18446744073709551615) = 0x0\n--1-- malloc(99) = 0x0\n--1-- free(0x10)\n",
		ops: []Op{get(0, 8), put(0)}},
	{name: "calls that return early", log: "--1-- calloc(1099511627776,1099511627776)malloc_usable_size(0x0)malloc(3) = 0x10\n", ops: []Op{get(0, 3)}},
	{name: "alignment", log: "--1-- memalign(al 24, size 10) = 0x20\n--1-- _ZnwmSt11align_val_t(size 128, al 64) = 0x40\n--1-- aligned_alloc(al 16, size 32) = 0x80\n",
		ops: []Op{aligned(0, 10, 5), aligned(1, 128, 6), aligned(2, 32, 4)}},
	{name: "posix_memalign without a result", log: "--1-- posix_memalign(al 64, size 10)\n" + first + "--1-- free(0x40)\n", ops: []Op{get(0, 8)}, unmatched: 1},
	{name: "3.23: a result twice", log: first + "--1-- reallocarray(0x10,3,5) = 0x20\n--1--  = 0x20\n--1-- reallocf(0x20,7) = 0x30\n--1--  = 0x30\n--1-- free(0x30)\n",
		ops: []Op{get(0, 8), resize(0, 15), resize(0, 7), put(0)}},
	{name: "3.23: a failure twice", log: first + "--1-- reallocarray(0x10,3,99) = 0x0\n--1-- free(0x10)\n--1--  = 0x0\n", ops: []Op{get(0, 8), put(0)}},
	{name: "3.23: the second result while another call waits", log: "--1-- malloc(1)reallocarray(0x0,3,5) = 0x20\n--1--  = 0x20\n--1--  = 0x30\n--1-- free(0x30)\n",
		ops: []Op{get(0, 15), get(1, 1), put(1)}},
	{name: "3.24: a label in full", log: "--1-- memalign(alignment 64, size 100) = 0x40\n", ops: []Op{aligned(0, 100, 6)}},
	{name: "3.24: posix_memalign's result on the next line", log: "--1-- posix_memalign(al 64, size 100)\n--1--  = 0x40\n--1-- free(0x40)\n",
		ops: []Op{aligned(0, 100, 6), put(0)}},
	{name: "3.24: valloc", log: "--1--  = 0x1000\n" + first + "--1-- posix_memalign(al 3, size 9)\n--1--  = 0x2000\n--1-- free(0x1000)\n",
		ops: []Op{get(0, 8)}, unmatched: 1, sizeless: 2},
	{name: "3.27: no labels", log: "--1-- _ZnamSt11align_val_t(8000000, 64) = 0x40\n--1-- _ZnwmSt11align_val_tRKSt9nothrow_t(32, 4096) = 0x1000\n" +
		"--1-- posix_memalign(0x1FFEFFFD10, 64, 100) = 0x80\n--1-- memalign(128, 16) = 0x100\n--1-- aligned_alloc(16, 256) = 0x200\n--1-- _ZdaPvSt11align_val_t(0x40, 64)\n",
		ops: []Op{aligned(0, 8000000, 6), aligned(1, 32, 12), aligned(2, 100, 6), aligned(3, 16, 7), aligned(4, 256, 4), put(0)}},
	{name: "32-bit operators", log: "--1-- _Znaj(7) = 0x10\n--1-- _ZdaPvj(0x10)\n", ops: []Op{get(0, 7), put(0)}},
	{name: "a warning before the result", log: "--1-- malloc(300)Warning: large range [0x5, 0x17) (undefined)\n==1==    at 0x48: malloc\n--1--  = 0x10\n", ops: []Op{get(0, 300)}},
	{name: "the program's output", log: "malloc(1) = 0x99\nx = 0x77\n--5-- hello\nfree(it) --5" + first + "----" + "--1-- free(0x10)\n", ops: []Op{get(0, 8), put(0)}},
	{name: "verbose messages", log: "--1-- REDIR: 0x49 (libc.so.6:malloc) redirected to 0x48 (malloc)\n--1-- mallinfo()\n" + first, ops: []Op{get(0, 8)}},
	{name: "time stamps", log: "--00:00:00:00.992 6486-- malloc(8) = 0x10\n", ops: []Op{get(0, 8)}},
	{name: "double free", log: first + "--1-- free(0x10)\n--1-- free(0x10)\n", ops: []Op{get(0, 8), put(0)}, unmatched: 1},
	{name: "an address handed out twice", log: first + first, ops: []Op{get(0, 8), put(0), get(0, 8)}, unmatched: 1},
	{name: "a busier child", log: first + "--2-- realloc(0x10,4) = 0x20\n--2-- free(0x20)\n", ops: []Op{get(0, 4), put(0)}, unmatched: 1},
	{name: "a switch of threads", log: "--1-- malloc(1)malloc(2) = 0x20\n--1--  = 0x10\n--1-- free(0x10)\n", ops: []Op{get(0, 2), get(1, 1), put(1)}},
	{name: "another process's free in the line", log: "--1-- malloc(8)--2-- free(0x10)\n = 0x10\n--1-- free(0x10)\n", ops: []Op{get(0, 8), put(0)}},
	{name: "two processes' results in one line", log: first + "--1-- malloc(1)--2-- malloc(2) = 0x20\n = 0x30\n--1-- malloc(3) = 0x40\n",
		ops: []Op{get(0, 8), get(1, 3)}, garbled: 2},
}

func TestRead(t *testing.T) {
	for _, tc := range wellFormed {
		t.Run(tc.name, func(t *testing.T) {
			log, err := Read(strings.NewReader(tc.log))
			require.NoError(t, err)
			require.Equal(t, tc.ops, log.Ops)
			require.Equal(t, tc.unmatched, log.Unmatched, "unmatched")
			require.Equal(t, tc.garbled, log.Garbled, "garbled")
			require.Equal(t, tc.sizeless, log.Sizeless, "sizeless")
			requireReplayable(t, &log.Trace)
		})
	}
}

var malformed = map[string]string{
	"--1-- malloc(ten) = 0x20":                     `"ten" is not a size`,
	"--1-- malloc(-1) = 0x20":                      `"-1" is not a size`,
	"--1-- malloc(99999999999999999999) = 0x20":    "is not a size",
	"--1-- malloc(1,024) = 0x20":                   "too many arguments",
	"--1-- calloc(8) = 0x20":                       `"" is not a size`,
	"--1-- malloc(8":                               "brackets",
	"--1-- malloc 8":                               "brackets",
	"--1-- malloc(8)":                              "no result",
	"--1-- malloc(8) =":                            `"" is not an address`,
	"--1-- malloc(8) = 0xZZ":                       `"0xZZ" is not an address`,
	"--1-- free(16)":                               `"16" is not an address`,
	"--1-- _ZdlPv()":                               "is not an address",
	"--1-- mallok(8) = 0x20":                       `unknown call "mallok"`,
	"--1--  = 20":                                  "without a call",
	"--1-- malloc(18446744073709551615) = 0x20":    "no machine has",
	"--1-- calloc(4294967296,4294967296) = 0x20":   "no machine has",
	"--1-- memalign(al 4294967296, size 1) = 0x20": "above 1 GiB",
}

func TestMalformedCallNamesItsLine(t *testing.T) {
	for line, want := range malformed {
		for _, after := range []string{"", "\n--1-- malloc(9) = 0x90\n"} {
			_, err := Read(strings.NewReader("output\n" + first + line + after))
			var syntax *SyntaxError
			require.ErrorAs(t, err, &syntax, line)
			require.ErrorContains(t, err, "line 3: ", line)
			require.ErrorContains(t, err, want, line)
		}
	}
}

func TestNoCalls(t *testing.T) {
	for _, text := range []string{"", "==1== Memcheck\n", "--1-- free(0x0)\n", "\x28\xb5\x2f\xfd\x00"} {
		_, err := Read(strings.NewReader(text))
		require.ErrorIs(t, err, ErrNoCalls)
	}
}

// realLog is from valgrind 3.19, on a C++ program that forks and makes every
// kind of call, bad ones included.
func realLog(tb testing.TB) []byte {
	data, err := os.ReadFile("testdata/forms.log")
	require.NoError(tb, err)
	return data
}

func TestRealLog(t *testing.T) {
	log, err := Read(bytes.NewReader(realLog(t)))
	require.NoError(t, err)
	require.EqualValues(t, 6353, log.PID)
	require.Equal(t, 2, log.Processes)
	require.Equal(t, 1, log.Unmatched, "the double free")
	require.EqualValues(t, 400<<20+72704, log.PeakLive)
	require.Len(t, log.Ops, 48)
	require.Zero(t, requireReplayable(t, &log.Trace), "valgrind says that all blocks were freed")
}

func gzipped(data []byte) []byte {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = w.Write(data) // a Buffer does not fail
	_ = w.Close()
	return packed.Bytes()
}

func inUTF16(order binary.AppendByteOrder, text string) (data []byte) {
	for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
		data = order.AppendUint16(data, unit)
	}
	return data
}

func TestEncodings(t *testing.T) {
	plain := realLog(t)
	plain = plain[bytes.Index(plain, []byte("--")):] // so that a mark touches a call
	text := string(plain)
	want, err := Read(bytes.NewReader(plain))
	require.NoError(t, err)
	for name, data := range map[string][]byte{
		"gzip":           gzipped(plain),
		"gzip, in parts": append(gzipped(plain[:100]), gzipped(plain[100:])...),
		"CRLF":           []byte(strings.ReplaceAll(text, "\n", "\r\n")),
		"CR":             []byte(strings.ReplaceAll(text, "\n", "\r")),
		"BOM":            []byte("\ufeff" + text),
		"UTF-16LE":       inUTF16(binary.LittleEndian, text),
		"UTF-16BE, gzip": gzipped(inUTF16(binary.BigEndian, text)),
		"a long line":    []byte(strings.Repeat("\x00-\xff", 1<<17) + text),
	} {
		got, err := Read(bytes.NewReader(data))
		require.NoError(t, err, name)
		require.Equal(t, want, got, name)
	}
}

func TestDamagedGzipIsNeverTakenForALog(t *testing.T) {
	packed := gzipped([]byte(first + "--1-- free(0x10)\n"))
	for n := 2; n < len(packed); n++ {
		_, err := Read(bytes.NewReader(packed[:n]))
		require.ErrorContains(t, err, "unexpected EOF", "cut at %d", n)
	}
	packed[len(packed)-6]++
	_, err := Read(bytes.NewReader(packed))
	require.ErrorIs(t, err, gzip.ErrChecksum)
}

func TestSaveAndLoad(t *testing.T) {
	log, err := Read(bytes.NewReader(realLog(t)))
	require.NoError(t, err)
	path := filepath.Join(t.TempDir(), "trace")
	require.NoError(t, log.Save(path))
	loaded, err := Load(path)
	require.NoError(t, err)
	require.Equal(t, &log.Trace, loaded)

	require.NoError(t, os.Truncate(path, 100))
	_, err = Load(path)
	require.ErrorContains(t, err, "not a whole compiled trace")
}

// requireReplayable checks what a replay relies on, and returns the bytes that
// are live at the end.
func requireReplayable(t *testing.T, trace *Trace) (live int64) {
	sizes := make([]uint64, trace.Slots)
	var peak int64
	for i, op := range trace.Ops {
		require.Less(t, int(op.Slot), trace.Slots, "op %d", i)
		require.Equal(t, op.Kind == Realloc || op.Kind == Free, sizes[op.Slot] != 0, "op %d: is the slot full?", i)
		require.Equal(t, op.Kind == Free, op.Size == 0, "op %d: size", i)
		require.LessOrEqual(t, op.Align(), maxAlign)
		live += int64(op.Size) - int64(sizes[op.Slot])
		sizes[op.Slot] = op.Size
		peak = max(peak, live)
	}
	require.Equal(t, peak, trace.PeakLive)
	return live
}

func FuzzRead(f *testing.F) {
	for _, tc := range wellFormed {
		f.Add([]byte(tc.log))
	}
	for line := range malformed {
		f.Add([]byte(first + line))
	}
	f.Add(realLog(f))
	f.Add(gzipped([]byte(first)))
	f.Add(inUTF16(binary.LittleEndian, first))
	f.Fuzz(func(t *testing.T, data []byte) {
		log, err := Read(bytes.NewReader(data))
		if err == nil {
			requireReplayable(t, &log.Trace)
		}
		// Packing changes nothing, unless the input is packed already.
		if !bytes.HasPrefix(data, []byte("\x1f\x8b")) {
			again, againErr := Read(bytes.NewReader(gzipped(data)))
			require.Equal(t, log, again)
			require.Equal(t, err == nil, againErr == nil)
		}
	})
}
