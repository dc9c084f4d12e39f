package trace

import (
	"fmt"
	"os"
	"unsafe"
)

// header starts a compiled trace, and the Ops follow, all as they are in
// memory. Such a file lasts for one run, on one machine.
type header struct {
	Ops, Slots, PeakLive uint64
}

const (
	headerSize = int(unsafe.Sizeof(header{}))
	opSize     = int(unsafe.Sizeof(Op{}))
)

// Save writes t in the form that [Load] and the native reference program read.
func (t *Trace) Save(path string) error {
	h := header{uint64(len(t.Ops)), uint64(t.Slots), uint64(t.PeakLive)}
	data := append([]byte(nil), unsafe.Slice((*byte)(unsafe.Pointer(&h)), headerSize)...)
	data = append(data, unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(t.Ops))), len(t.Ops)*opSize)...)
	return os.WriteFile(path, data, 0o600)
}

// Load reads a file that [Trace.Save] wrote. The Ops are resident on return, and
// stay for the life of the process. On Unix they are outside Go's heap, where
// they would make collections rarer.
func Load(path string) (*Trace, error) {
	data, err := loadFile(path)
	if err != nil {
		return nil, err
	}
	if len(data) >= headerSize+opSize {
		h := (*header)(unsafe.Pointer(&data[0]))
		if n := (len(data) - headerSize) / opSize; uint64(n) == h.Ops {
			ops := unsafe.Slice((*Op)(unsafe.Pointer(&data[headerSize])), n)
			return &Trace{Ops: ops, Slots: int(h.Slots), PeakLive: int64(h.PeakLive)}, nil
		}
	}
	return nil, fmt.Errorf("%s is not a whole compiled trace", path)
}
