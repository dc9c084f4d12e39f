package codec

import (
	"encoding/binary"
	"math"
	"sync/atomic"
	"time"
	"unsafe"
)

func bytesAt(p unsafe.Pointer, n uintptr) []byte { return unsafe.Slice((*byte)(p), n) }

// load returns the number that a step stands for. That of no size is 0.
func (s *step) load(p unsafe.Pointer) (n uint64) {
	switch s.size {
	case 1:
		n = uint64(*(*uint8)(p))
	case 2:
		n = uint64(*(*uint16)(p))
	case 4:
		if n = uint64(*(*uint32)(p)); s.signed {
			n = uint64(int32(n))
		}
	case 8:
		n = *(*uint64)(p)
	}
	if s.verb == float && n == 1<<(8*s.size-1) { // minus zero
		return 0
	}
	return n
}

// store reports false for a number that is not as load would give it, such as an int that this platform's cannot hold.
func (s *step) store(p unsafe.Pointer, n uint64) bool {
	switch s.size {
	case 1:
		*(*uint8)(p) = uint8(n)
	case 2:
		*(*uint16)(p) = uint16(n)
	case 4:
		*(*uint32)(p) = uint32(n)
	case 8:
		*(*uint64)(p) = n
	}
	return s.load(p) == n
}

// A time's zone is one of these. The last two are followed by its offset.
const (
	inUTC = iota
	inLocal
	inOther
	zoneBits = 2
)

func appendTime(b []byte, t time.Time) []byte {
	zone := uint32(inOther)
	switch t.Location() {
	case time.UTC:
		zone = inUTC
	case time.Local:
		zone = inLocal
	}
	b = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint32(b, uint32(t.Nanosecond())<<zoneBits|zone), uint64(t.Unix()))
	if zone != inUTC {
		_, offset := t.Zone()
		b = binary.AppendVarint(b, int64(offset))
	}
	return b
}

func (d *decoder) time() time.Time {
	b := d.take(12)
	if len(b) < 12 {
		return time.Time{}
	}
	first, seconds := binary.LittleEndian.Uint32(b), int64(binary.LittleEndian.Uint64(b[4:]))
	zone, t := first%(1<<zoneBits), time.Unix(seconds, int64(first>>zoneBits))
	if d.require(first>>zoneBits < 1e9 && zone <= inOther); zone == inUTC {
		return t.UTC()
	}
	offset := d.signed()
	d.require(offset >= math.MinInt32 && offset <= math.MaxInt32)
	if zone == inLocal { // unless it is from a machine in another zone
		if _, here := t.Zone(); int64(here) == offset {
			return t
		}
	}
	return t.In(fixedZone(int(offset)))
}

const quarterHour, dayOfQuarters = 15 * 60, 24 * 4

// zones has the usual ones, which would otherwise take an allocation each time.
var zones [2 * dayOfQuarters]atomic.Pointer[time.Location]

func fixedZone(offset int) *time.Location {
	i := offset/quarterHour + dayOfQuarters
	if offset%quarterHour != 0 || i < 0 || i >= len(zones) {
		return time.FixedZone("", offset)
	}
	if zones[i].Load() == nil {
		zones[i].Store(time.FixedZone("", offset))
	}
	return zones[i].Load()
}
