package container

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"unicode/utf8"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

var (
	errUnreadByte = errors.New("container: UnreadByte must follow a successful read")
	errUnreadRune = errors.New("container: UnreadRune must follow a successful ReadRune")
)

// Peek returns the next n bytes without consuming them. If there are fewer, it
// returns those and [io.EOF]. It panics if n is negative.
func (b *Buffer) Peek(n int) ([]byte, error) {
	if n > b.Len() {
		return b.Bytes(), io.EOF
	}
	return b.Bytes()[:n:n], nil
}

// Next consumes and returns the next n bytes, or all if there are fewer. It
// panics if n is negative.
func (b *Buffer) Next(n int) []byte {
	b.guard.Write()
	return b.next(min(n, b.unread()))
}

func (b *Buffer) next(n int) []byte {
	p := b.block[b.off:][:n:n]
	b.off += n
	b.last = readNothing
	if n > 0 {
		b.last = readBytes
	}
	return p
}

// Read moves the next bytes into p. It returns [io.EOF] if there are none and p
// is not empty.
func (b *Buffer) Read(p []byte) (int, error) {
	b.guard.Write()
	n := mem.Copy(p, b.next(min(len(p), b.unread())))
	if n == 0 && len(p) > 0 {
		return 0, io.EOF
	}
	return n, nil
}

// ReadByte consumes the next byte, or returns [io.EOF].
func (b *Buffer) ReadByte() (byte, error) {
	if b.guard.Write(); b.unread() == 0 {
		b.last = readNothing
		return 0, io.EOF
	}
	b.off, b.last = b.off+1, readBytes
	return b.block[b.off-1], nil
}

// ReadRune consumes the next UTF-8 character, or returns [io.EOF]. A byte that
// starts none gives [utf8.RuneError] and a size of 1.
func (b *Buffer) ReadRune() (r rune, size int, err error) {
	b.guard.Write()
	r, size = utf8.DecodeRune(b.Bytes())
	b.off += size
	b.last = lastRead(size)
	if size == 0 {
		return 0, 0, io.EOF
	}
	return r, size, nil
}

// UnreadByte puts back the last byte read. It fails unless the last change to
// the buffer was a read of at least one byte.
func (b *Buffer) UnreadByte() error {
	b.guard.Write()
	if b.last == readNothing {
		return errUnreadByte
	}
	b.off--
	b.last = readNothing
	return nil
}

// UnreadRune puts back the last character read. It fails unless the last change
// to the buffer was a successful ReadRune.
func (b *Buffer) UnreadRune() error {
	b.guard.Write()
	if b.last <= readNothing {
		return errUnreadRune
	}
	b.off -= int(b.last)
	b.last = readNothing
	return nil
}

// ReadBytes consumes up to and including delim, and returns a copy on Go's heap.
// If there is no delim, it returns all the rest and [io.EOF].
func (b *Buffer) ReadBytes(delim byte) ([]byte, error) {
	line, err := b.nextLine(delim)
	return append([]byte(nil), line...), err
}

// ReadString is [Buffer.ReadBytes] with a string result.
func (b *Buffer) ReadString(delim byte) (string, error) {
	line, err := b.nextLine(delim)
	return string(line), err
}

func (b *Buffer) nextLine(delim byte) ([]byte, error) {
	if i := bytes.IndexByte(b.Bytes(), delim); i >= 0 {
		return b.Next(i + 1), nil
	}
	return b.Next(b.Len()), io.EOF
}

// WriteTo writes the unread bytes to w, and consumes those that w takes.
func (b *Buffer) WriteTo(w io.Writer) (int64, error) {
	b.guard.Write()
	b.last = readNothing
	size := b.Len()
	if size == 0 {
		return 0, nil
	}
	n, err := w.Write(b.Bytes())
	if n < 0 || n > size {
		return 0, fmt.Errorf("container: %T claims to have written %d bytes of %d", w, n, size)
	}
	b.off += min(n, b.Len()) // w may have changed b
	if err == nil && n < size {
		err = io.ErrShortWrite
	}
	return int64(n), err
}

// All iterates over the unread bytes and their positions, without consuming
// them. The loop body may change b: each step reads the next position of Bytes
// as it then is.
func (b *Buffer) All() iter.Seq2[int, byte] {
	return func(yield func(int, byte) bool) {
		for i := 0; i < len(b.Bytes()) && yield(i, b.block[b.off+i]); {
			i++
		}
	}
}
