package trace

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"io"
)

// decode returns the text in r, which may be gzipped and may be UTF-16. A
// UTF-8 byte-order mark needs no care: it reads as output of the program.
func decode(r io.Reader) (io.Reader, error) {
	in := bufio.NewReader(r)
	if startsWith(in, "\x1f\x8b") {
		unpacked, err := gzip.NewReader(in)
		if err != nil {
			return nil, err
		}
		in = bufio.NewReader(unpacked)
	}
	switch {
	case startsWith(in, "\xff\xfe"):
		return utf16Reader{in, binary.LittleEndian}, nil
	case startsWith(in, "\xfe\xff"):
		return utf16Reader{in, binary.BigEndian}, nil
	}
	// Peek hands a read error over only once, so look for one here.
	if _, err := in.Peek(1); err != nil && err != io.EOF {
		return nil, err
	}
	return in, nil
}

func startsWith(in *bufio.Reader, magic string) bool {
	head, _ := in.Peek(len(magic)) // a short or failed read does not match
	return bytes.Equal(head, []byte(magic))
}

// utf16Reader narrows UTF-16 to ASCII, which is all that valgrind writes.
type utf16Reader struct {
	in    *bufio.Reader
	order binary.ByteOrder
}

func (r utf16Reader) Read(p []byte) (int, error) {
	var unit [2]byte
	for i := range p {
		if _, err := io.ReadFull(r.in, unit[:]); err != nil {
			return i, err
		}
		p[i] = byte(min(r.order.Uint16(unit[:]), 0x7f))
	}
	return len(p), nil
}
