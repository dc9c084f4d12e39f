package codec

import (
	"encoding"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"time"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

var errMalformed = errors.New("its bytes are not those of any such value")

// Decode sets the zero value at p from b, which may hold anything. The value shares no memory with b. It may be
// on a stack, unless the plan lends it.
func (plan *Plan) Decode(b []byte, p unsafe.Pointer) error {
	d := decoder{in: b, unclaimed: len(b) - plan.least, top: plan}
	if d.require(d.unclaimed >= 0) {
		d.value(plan, p, 0)
	}
	d.require(d.at == len(d.in))
	return d.err
}

type decoder struct {
	in []byte
	at int
	// The bytes that nothing has been allocated on the strength of. Without this count, each of many nested
	// lengths could lay claim to the same ones.
	unclaimed int
	top       *Plan
	err       error

	// One allocation serves all the strings, and the slices with no pointers.
	arena []byte
	used  int
}

// require reports whether all is well.
func (d *decoder) require(ok bool) bool {
	if !ok && d.err == nil {
		d.err = errMalformed
	}
	return d.err == nil
}

func (d *decoder) number() uint64 {
	if d.at < len(d.in) && d.in[d.at] < 0x80 {
		d.at++
		return uint64(d.in[d.at-1])
	}
	n, length := binary.Uvarint(d.in[d.at:])
	if !d.require(length > 0) {
		return 0
	}
	d.at += length
	return n
}

func (d *decoder) signed() int64 {
	n := d.number()
	return int64(n>>1) ^ -int64(n&1)
}

// take returns the next n bytes, or none if there are fewer.
func (d *decoder) take(n uint64) []byte {
	if n > uint64(len(d.in)-d.at) {
		d.require(false)
		return nil
	}
	d.at += int(n)
	return d.in[d.at-int(n) : d.at]
}

// room returns zeroed memory that the collector does not scan. size is not 0.
func (d *decoder) room(size, align int) unsafe.Pointer {
	if d.used = mem.RoundUp(d.used, align); size > len(d.arena)-d.used {
		// The slices that are yet to come may take more room than their bytes, or may be nil.
		const mostOnSpec = 1 << 10
		rest := uint64(len(d.in) - d.at)
		words := make([]uint64, (uint64(size)+rest+min(rest*uint64(d.top.growth-1), mostOnSpec)+uint64(min(d.top.padding, mostOnSpec))+7)/8)
		d.arena, d.used = bytesAt(unsafe.Pointer(&words[0]), uintptr(8*len(words))), 0
	}
	d.used += size
	return unsafe.Pointer(&d.arena[d.used-size])
}

// clone returns a copy of the next n bytes.
func (d *decoder) clone(n uint64, align int) []byte {
	from := d.take(n)
	if len(from) == 0 {
		return []byte{}
	}
	to := bytesAt(d.room(len(from), align), uintptr(len(from)))
	copy(to, from)
	return to
}

// enter reads the length of what a reference leads to, whose elements each have at least so many bytes. It
// reports false for nil.
func (d *decoder) enter(least, depth int) (n int, ok bool) {
	length := d.number()
	if length == 0 || !d.require(depth < MaxDepth && length-1 <= math.MaxInt && (least == 0 || length-1 <= uint64(d.unclaimed/least))) {
		return 0, false
	}
	d.unclaimed -= int(length-1) * least
	return int(length - 1), true
}

func (d *decoder) value(plan *Plan, base unsafe.Pointer, depth int) {
	for i := 0; i < len(plan.steps) && d.err == nil; i++ {
		s := &plan.steps[i]
		p := unsafe.Add(base, s.offset)
		switch s.verb {
		case raw:
			copy(bytesAt(p, s.size), d.take(uint64(s.size)))
		case text:
			// Most strings are short, and have room in the arena.
			if rest := d.in[d.at:]; len(rest) > 0 && rest[0]-1 < 0x7f && int(rest[0]) < len(rest) && int(rest[0]) <= len(d.arena)-d.used {
				n, to := int(rest[0]), d.arena[d.used:]
				*(*string)(p) = unsafe.String(&to[0], copy(to, rest[1:1+n]))
				d.at, d.used = d.at+1+n, d.used+n
			} else if b := d.clone(d.number(), 1); len(b) > 0 {
				*(*string)(p) = unsafe.String(&b[0], len(b))
			}
		case instant:
			*(*time.Time)(p) = d.time()
		case boolean:
			n := d.number()
			*(*bool)(p) = d.require(n <= 1) && n == 1
		case integer, float:
			var word [8]byte
			copy(word[:], d.take(uint64(s.width)))
			d.require(s.store(p, binary.LittleEndian.Uint64(word[:])))
		case address:
			d.require((*netip.Addr)(p).UnmarshalBinary(d.take(d.number())) == nil)
		case addressAndPort:
			d.require((*netip.AddrPort)(p).UnmarshalBinary(d.take(d.number())) == nil)
		case network:
			d.require((*netip.Prefix)(p).UnmarshalBinary(d.take(d.number())) == nil)
		case array:
			d.elements(s.elem, p, s.count, depth)
		case slice:
			if n, ok := d.enter(s.elem.least, depth); ok && d.require(uintptr(n) <= math.MaxInt/2/max(s.elem.size, 1) || s.elem.size == 0) {
				if data := d.slice(s, n, depth+1); d.err == nil {
					*(*sliceHeader)(p) = sliceHeader{data, n, n}
				}
			}
		case pointer:
			*(*unsafe.Pointer)(p) = d.pointer(s, depth)
		case dictionary:
			*(*unsafe.Pointer)(p) = d.dictionary(s, depth)
		case marshalled:
			d.unmarshal(s, mem.Addr(p)) // which hides it from the compiler, for the sake of the plans that do not lend
		}
	}
}

type sliceHeader struct {
	data             unsafe.Pointer
	length, capacity int
}

var nothing [0]uint64

func (d *decoder) slice(s *step, n, depth int) (p unsafe.Pointer) {
	switch size := n * int(s.elem.size); {
	case size == 0:
		return unsafe.Pointer(&nothing)
	case s.elem.IsRaw():
		return unsafe.Pointer(unsafe.SliceData(d.clone(uint64(size), s.elem.align)))
	case s.elem.flat:
		p = d.room(size, s.elem.align)
	default:
		p = reflect.MakeSlice(s.typ, n, n).UnsafePointer()
	}
	d.elements(s.elem, p, n, depth)
	return p
}

func (d *decoder) elements(plan *Plan, p unsafe.Pointer, n, depth int) {
	for i := 0; i < n && d.err == nil; i++ {
		d.value(plan, unsafe.Add(p, uintptr(i)*plan.size), depth)
	}
}

func (d *decoder) pointer(s *step, depth int) unsafe.Pointer {
	n, ok := d.enter(0, depth)
	if !ok || !d.require(n == 0 && s.elem.least <= d.unclaimed) {
		return nil
	}
	d.unclaimed -= s.elem.least
	p := reflect.New(s.elem.typ).UnsafePointer()
	d.value(s.elem, p, depth+1)
	return p
}

func (d *decoder) dictionary(s *step, depth int) unsafe.Pointer {
	n, ok := d.enter(s.key.least+s.elem.least, depth)
	if !ok || !d.require(n <= 1 || s.key.least > 0) {
		return nil
	}
	m := reflect.MakeMapWithSize(s.typ, n)
	for ; n > 0 && d.err == nil; n-- {
		key, elem := s.key.borrow(), s.elem.borrow()
		d.value(s.key, key.Addr().UnsafePointer(), depth+1)
		if d.value(s.elem, elem.Addr().UnsafePointer(), depth+1); d.err == nil {
			m.SetMapIndex(*key, *elem)
		}
		s.key.giveBack(key)
		s.elem.giveBack(elem)
	}
	return m.UnsafePointer()
}

// unmarshal gives the method a copy, which it may keep.
func (d *decoder) unmarshal(s *step, onHeap mem.Addr) {
	if b := d.clone(d.number(), 1); d.err == nil {
		if err := reflect.NewAt(s.typ, onHeap.Pointer()).Interface().(encoding.BinaryUnmarshaler).UnmarshalBinary(b); err != nil {
			d.err = fmt.Errorf("unmarshalling a %v: %w", s.typ, err)
		}
	}
}
