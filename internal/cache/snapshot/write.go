package snapshot

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
)

// Writer writes a snapshot, from frames that others have filled.
type Writer struct {
	to  io.Writer
	sum uint32 // of all that has been written, but for the checks
	err error
}

// Frame gathers records.
type Frame struct {
	bytes []byte // room for its head, and the payload so far
}

// NewFrame returns an empty one.
func NewFrame() *Frame { return &Frame{make([]byte, frameHead, frameHead+mostPayload+checkSize)} }

// NewWriter writes the start of a snapshot.
func NewWriter(to io.Writer, h Header) (*Writer, error) {
	if n := max(len(h.Version), len(h.Shape)); n > mostLabel {
		return nil, fmt.Errorf("cache: a snapshot's version has %d bytes, and the most is %d", n, mostLabel)
	}
	w, b := &Writer{to: to}, make([]byte, frameHead)
	w.write(w.seal(binary.LittleEndian.AppendUint32([]byte(magic), format), 0))
	for _, label := range []string{h.Version, h.Shape} {
		b = append(binary.AppendUvarint(b, uint64(len(label))), label...)
	}
	b = binary.LittleEndian.AppendUint64(b, uint64(h.Taken.UnixNano()))
	return w, w.Flush(&Frame{binary.AppendUvarint(binary.AppendUvarint(b, h.Entries), h.Bytes)})
}

// seal appends a check, which covers b from an offset on as well.
func (w *Writer) seal(b []byte, from int) []byte {
	w.sum = crc32.Update(w.sum, castagnoli, b[from:])
	return binary.LittleEndian.AppendUint32(b, w.sum)
}

func (w *Writer) write(b []byte) {
	if w.err == nil {
		var n int
		if n, w.err = w.to.Write(b); n < len(b) && w.err == nil {
			w.err = io.ErrShortWrite
		}
	}
}

// longestHead is that of a record.
const longestHead = 3 * binary.MaxVarintLen64

func (f *Frame) room() int { return frameHead + mostPayload - len(f.bytes) }

// Add adds a record, or reports false if there is no room for it.
func (f *Frame) Add(r Record) bool {
	if longestHead+len(r.Key)+len(r.Value) > f.room() {
		return false
	}
	f.bytes = append(append(appendHead(f.bytes, r), r.Key...), r.Value...)
	return true
}

func appendHead(b []byte, r Record) []byte {
	first := uint64(len(r.Key))<<keyShift | uint64(r.Heat)<<heatShift
	if r.Life == 0 {
		return binary.AppendUvarint(binary.AppendUvarint(b, first), uint64(len(r.Value)))
	}
	return binary.AppendUvarint(binary.AppendUvarint(binary.AppendUvarint(b, first|mortalBit), uint64(len(r.Value))), uint64(r.Life))
}

// Spill flushes a frame that has no room for r, and then adds r to it, or writes r if it is too long for that.
func (w *Writer) Spill(f *Frame, r Record) error {
	if w.Flush(f) != nil || f.Add(r) {
		return w.err
	}
	f.bytes = appendHead(f.bytes, r)
	for _, rest := range [...][]byte{r.Key, r.Value} {
		for len(rest) > 0 && w.err == nil {
			n := min(len(rest), f.room())
			if f.bytes, rest = append(f.bytes, rest[:n]...), rest[n:]; f.room() == 0 {
				_ = w.Flush(f) // the error stays
			}
		}
	}
	return w.Flush(f)
}

// Flush writes a frame and empties it, unless it is empty.
func (w *Writer) Flush(f *Frame) error {
	if n := len(f.bytes) - frameHead; n > 0 {
		w.head(f.bytes[:0], n)
		w.write(w.seal(f.bytes, frameHead))
		f.bytes = f.bytes[:frameHead]
	}
	return w.err
}

func (w *Writer) head(b []byte, payload int) []byte {
	return w.seal(binary.LittleEndian.AppendUint32(b, uint32(payload)), 0)
}

// End writes the empty frame without which a snapshot is not whole.
func (w *Writer) End() error {
	w.write(w.head(nil, 0))
	return w.err
}
