package container

import (
	"bytes"
	"errors"
	"io"
	"math"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// standardBuffer is what Buffer shares with bytes.Buffer.
type standardBuffer interface {
	io.ReadWriter
	io.ReaderFrom
	io.WriterTo
	io.ByteScanner
	io.ByteWriter
	io.RuneScanner
	io.StringWriter
	WriteRune(rune) (int, error)
	ReadBytes(byte) ([]byte, error)
	ReadString(byte) (string, error)
	Next(int) []byte
	Peek(int) ([]byte, error)
	AvailableBuffer() []byte
	Bytes() []byte
	Truncate(int)
	Reset()
	Len() int
}

// outcome is the result of one call, in a form that can be compared.
type outcome struct {
	n         int
	text      string
	fail, eof bool
}

func outcomeOf(n int, text string, err error) outcome {
	return outcome{n, text, err != nil, errors.Is(err, io.EOF)}
}

func applyToBuffer(b standardBuffer, op, n int, text string) outcome {
	var err error
	var p []byte
	switch op {
	case 0:
		n, err = b.Write([]byte(text))
	case 1:
		n, err = b.WriteString(text)
	case 2:
		err = b.WriteByte(byte(n))
	case 3:
		n, err = b.WriteRune(rune(n*n*n - 1))
	case 4:
		n, err = b.Write(append(b.AvailableBuffer(), text...))
	case 5:
		p = make([]byte, n)
		n, err = b.Read(p)
	case 6:
		p = make([]byte, 1)
		p[0], err = b.ReadByte()
	case 7:
		var r rune
		r, n, err = b.ReadRune()
		text = string(r)
	case 8:
		err = b.UnreadByte()
	case 9:
		err = b.UnreadRune()
	case 10:
		p = b.Next(n)
	case 11:
		p, err = b.Peek(n)
	case 12:
		// bytes.Buffer lets a failed ReadBytes be unread, against its own doc.
		if b.Len() > 0 {
			p, err = b.ReadBytes('\n')
		}
	case 13:
		if b.Len() > 0 {
			text, err = b.ReadString('\n')
		}
	case 14:
		b.Truncate(max(b.Len()-n, 0))
	case 15:
		var read int64
		read, err = b.ReadFrom(iotest.DataErrReader(strings.NewReader(text)))
		n = int(read)
	case 16:
		var sink strings.Builder
		var written int64
		written, err = b.WriteTo(&sink)
		n, text = int(written), sink.String()
	default:
		b.Reset()
	}
	return outcomeOf(n, text+string(p), err)
}

// Every write that allocates is first made to fail.
func TestBufferAgainstStandard(t *testing.T) {
	rng, a := testutil.Rand(t), newStrict(t)
	source := strings.Repeat("naïve 世界 \xff🪨\n", 100)
	b, model := NewBuffer(a), new(bytes.Buffer)
	defer b.Free()
	failures := 0
	for range 60000 {
		op, n := rng.IntN(15), rng.IntN(1<<rng.IntN(9))
		if rng.IntN(50) == 0 {
			op = 15 + rng.IntN(3)
		}
		text := source[rng.IntN(20):][:2*n]
		if op < 5 {
			a.refuse = refuseAll
		}
		got := applyToBuffer(b, op, n, text)
		a.refuse = nil
		if op < 5 && got.fail {
			failures++ // the model skips the call, so the two must still agree
			if rng.IntN(2) == 0 {
				continue
			}
			got = applyToBuffer(b, op, n, text)
		}
		same(t, applyToBuffer(model, op, n, text), got)
		same(t, true, bytes.Equal(model.Bytes(), b.Bytes()))
		if rng.IntN(300) == 0 {
			b.Free()
			model.Reset()
		}
	}
	require.Greater(t, failures, 200)
}

func TestBufferTakesItsOwnMemory(t *testing.T) {
	rng, a := testutil.Rand(t), newStrict(t)
	for range 3000 {
		b := NewBuffer(a)
		for i := range 1 + rng.IntN(130) {
			same(t, nil, b.WriteByte(byte(i)))
		}
		// Any piece will do: consumed, unread, or cut off.
		p := b.Bytes()[rng.IntN(b.Len()):]
		p = p[:rng.IntN(len(p)+1)]
		b.Next(rng.IntN(b.Len() + 1))
		b.Truncate(b.Len() - rng.IntN(b.Len()+1)*rng.IntN(2))
		before := b.String()
		want := before + string(p)
		a.failInTurn(t, func() error { _, err := b.Write(p); return err }, func() { same(t, before, b.String()) })
		same(t, want, b.String())
		b.Free()
	}

	b := NewBuffer(a)
	defer b.Free()
	text := strings.Repeat("text", 16)
	_, _ = b.WriteString(text)
	_, err := b.WriteTo(b)
	require.NoError(t, err)
	_, err = b.ReadFrom(b)
	require.ErrorContains(t, err, "itself")
	require.Equal(t, text, b.String())
}

func TestBufferAsQueueStaysSmall(t *testing.T) {
	b := NewBuffer(newStrict(t))
	defer b.Free()
	_, _ = b.Write(make([]byte, 100))
	for range 10000 {
		_, err := b.Write(b.Next(30))
		same(t, nil, err)
	}
	require.Equal(t, 100, b.Len())
	require.LessOrEqual(t, b.Cap(), 512)
}

func TestBufferReadFromLosesNothing(t *testing.T) {
	a := newStrict(t)
	b := NewBuffer(a)
	defer b.Free()
	text := strings.Repeat("0123456789", 1000)
	r := strings.NewReader(text)
	require.Greater(t, a.failInTurn(t, func() error { _, err := b.ReadFrom(r); return err }, func() {
		require.Equal(t, text[:len(text)-r.Len()], b.String())
	}), 2)
	require.NoError(t, iotest.TestReader(b, []byte(text)))
}

// claim is a reader and writer that returns a fixed result.
type claim struct {
	n   int
	err error
}

func (c claim) Read([]byte) (int, error)  { return c.n, c.err }
func (c claim) Write([]byte) (int, error) { return c.n, c.err }

func TestBufferBadInput(t *testing.T) {
	b := NewBuffer(newStrict(t))
	defer b.Free()
	_, _ = b.WriteString("abcdef")
	for _, n := range []int{-1, math.MaxInt} {
		require.ErrorIs(t, b.Grow(n), api.ErrInvalidSize)
		require.Panics(t, func() { b.Truncate(n) })
		_, err := b.ReadFrom(claim{n: n})
		require.ErrorContains(t, err, "claims")
		_, err = b.WriteTo(claim{n: n})
		require.ErrorContains(t, err, "claims")
	}
	require.Panics(t, func() { b.Next(-1) })
	_, err := b.ReadFrom(claim{err: io.ErrClosedPipe})
	require.ErrorIs(t, err, io.ErrClosedPipe)
	_, err = b.WriteTo(claim{n: 1})
	require.ErrorIs(t, err, io.ErrShortWrite)
	_, err = b.WriteTo(claim{2, io.ErrClosedPipe})
	require.ErrorIs(t, err, io.ErrClosedPipe)

	var rest []byte
	for _, c := range b.All() {
		rest = append(rest, c)
	}
	require.Equal(t, "def", string(rest))
	require.Equal(t, "def", b.String())
	require.Equal(t, "<nil>", (*Buffer)(nil).String())
}
