package snapshot

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"strings"
	"time"
)

// Reader reads a snapshot, and nothing beyond its end. It looks at no byte before its check has.
type Reader struct {
	PassedOver bool // a record that was too long

	from    io.Reader
	offset  int64
	sum     uint32
	buffer  []byte
	payload []byte // what is left of the frame
	long    []byte // for a record that is in several frames
	bad     bool   // a field of the payload is malformed
}

// NewReader reads the start of a snapshot.
func NewReader(from io.Reader) (*Reader, Header, error) {
	r := &Reader{from: from, buffer: make([]byte, mostPayload+checkSize)}
	start, err := r.checked(len(magic) + 4)
	if n := min(int(r.offset), len(magic)); !strings.HasPrefix(magic, string(r.buffer[:n])) {
		return nil, Header{}, fmt.Errorf("%w: it is some other kind of file, which begins %q", ErrDamaged, r.buffer[:n])
	} else if err != nil {
		return nil, Header{}, err
	} else if n := binary.LittleEndian.Uint32(start[len(magic):]); n != format {
		return nil, Header{}, fmt.Errorf("%w: it has format %d, from a newer Quarry, and this one reads %d", ErrVersion, n, format)
	}
	if err := r.nextFrame(); err != nil && err != io.EOF { //nolint:errorlint // that is never wrapped
		return nil, Header{}, err
	}
	h := Header{Version: string(r.bytes(r.number())), Shape: string(r.bytes(r.number()))}
	if taken := r.bytes(8); !r.bad {
		h.Taken = time.Unix(0, int64(binary.LittleEndian.Uint64(taken)))
	}
	if h.Entries, h.Bytes = r.number(), r.number(); r.bad || len(r.payload) != 0 {
		return nil, Header{}, r.malformed()
	}
	return r, h, nil
}

// checked reads n bytes and the check that follows them.
func (r *Reader) checked(n int) ([]byte, error) {
	got, err := io.ReadFull(r.from, r.buffer[:n+checkSize])
	r.offset += int64(got)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, fmt.Errorf("%w: it is cut short after %d bytes: %w", ErrDamaged, r.offset, io.ErrUnexpectedEOF)
	} else if err != nil {
		return nil, fmt.Errorf("cache: reading a snapshot, after %d bytes: %w", r.offset, err)
	}
	if r.sum = crc32.Update(r.sum, castagnoli, r.buffer[:n]); r.sum != binary.LittleEndian.Uint32(r.buffer[n:]) {
		return nil, fmt.Errorf("%w: it is damaged, since the checksum of bytes %d to %d is wrong", ErrDamaged, r.offset-int64(got), r.offset)
	}
	return r.buffer[:n], nil
}

// nextFrame returns io.EOF for the last.
func (r *Reader) nextFrame() error {
	head, err := r.checked(4)
	if err != nil {
		return err
	}
	switch n := binary.LittleEndian.Uint32(head); {
	case n == 0:
		return io.EOF
	case n > mostPayload:
		return r.malformed()
	default:
		r.payload, err = r.checked(int(n))
		return err
	}
}

func (r *Reader) malformed() error {
	return fmt.Errorf("%w: it is malformed before byte %d, though its checksums are right", ErrDamaged, r.offset)
}

func (r *Reader) number() uint64 {
	v, n := binary.Uvarint(r.payload)
	r.payload, r.bad = r.payload[max(n, 0):], r.bad || n <= 0
	return v
}

func (r *Reader) bytes(n uint64) (b []byte) {
	if r.bad = r.bad || n > uint64(len(r.payload)); !r.bad {
		b, r.payload = r.payload[:n:n], r.payload[n:]
	}
	return b
}

// Read appends up to as many records as there is room for to the empty slice given, or returns io.EOF at the
// end. They are valid until the next call. It passes over any with a key or a value of over largest bytes.
func (r *Reader) Read(records []Record, largest int) ([]Record, error) {
	for len(records) < cap(records) {
		if len(r.payload) == 0 {
			if len(records) > 0 {
				break
			} else if err := r.nextFrame(); err != nil {
				return nil, err
			}
		}
		start := r.payload
		first, valueLen := r.number(), r.number()
		record, keyLen := Record{Heat: uint8(first>>heatShift) % heats}, first>>keyShift
		if first&mortalBit != 0 {
			record.Life = time.Duration(r.number())
			r.bad = r.bad || record.Life <= 0
		}
		if r.bad || valueLen > math.MaxInt64 {
			return nil, r.malformed()
		}
		var body []byte
		keep := max(keyLen, valueLen) <= uint64(largest)
		if keyLen+valueLen <= uint64(len(r.payload)) {
			body = r.bytes(keyLen + valueLen)
		} else if len(records) > 0 { // the next frame would overwrite them
			r.payload = start
			break
		} else if err := r.gather(keyLen+valueLen, keep); err != nil {
			return nil, err
		} else {
			body = r.long
		}
		if keep {
			record.Key, record.Value = body[:keyLen], body[keyLen:]
			records = append(records, record)
		} else {
			r.PassedOver = true
		}
	}
	return records, nil
}

// gather reads n bytes from several frames. If keep is set they go to long, which grows only as they come.
func (r *Reader) gather(n uint64, keep bool) error {
	for r.long = r.long[:0]; ; {
		piece := r.bytes(min(n, uint64(len(r.payload))))
		if keep {
			r.long = append(r.long, piece...)
		}
		if n -= uint64(len(piece)); n == 0 {
			return nil
		}
		if err := r.nextFrame(); err == io.EOF { //nolint:errorlint // that is never wrapped
			return r.malformed()
		} else if err != nil {
			return err
		}
	}
}
