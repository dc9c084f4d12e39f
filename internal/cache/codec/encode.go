package codec

import (
	"encoding"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"time"
	"unsafe"
)

// The errors of Append, apart from a type's own.
var (
	ErrTooLong = errors.New("the value is too long")
	errCycle   = errors.New("it refers to itself, in a cycle")
	errDeep    = fmt.Errorf("its pointers, slices and maps are nested more than %d deep", MaxDepth)
)

// AppendKey encodes a key. Unlike Append, it lets neither b nor the key escape.
func (plan *Plan) AppendKey(b []byte, key unsafe.Pointer) []byte {
	for i := range plan.steps {
		s := &plan.steps[i]
		if s.verb != array {
			b = s.appendLeaf(b, unsafe.Add(key, s.offset))
		}
		for j := 0; s.verb == array && j < s.count; j++ {
			b = s.elem.AppendKey(b, unsafe.Add(key, s.offset+uintptr(j)*s.elem.size))
		}
	}
	return b
}

// appendLeaf is for the verbs before array.
func (s *step) appendLeaf(b []byte, p unsafe.Pointer) []byte {
	start := len(b)
	switch s.verb {
	case raw, boolean:
		return append(b, bytesAt(p, s.size)...)
	case text:
		return append(binary.AppendUvarint(b, uint64(len(*(*string)(p)))), *(*string)(p)...)
	case instant:
		return appendTime(b, *(*time.Time)(p))
	case address: // none of these three can fail
		b, _ = (*netip.Addr)(p).AppendBinary(b)
	case addressAndPort:
		b, _ = (*netip.AddrPort)(p).AppendBinary(b)
	case network:
		b, _ = (*netip.Prefix)(p).AppendBinary(b)
	default:
		return binary.LittleEndian.AppendUint64(b, s.load(p))[:start+s.width]
	}
	return prefixLength(b, start)
}

// prefixLength puts the length of b[start:] before it.
func prefixLength(b []byte, start int) []byte {
	var length [binary.MaxVarintLen64]byte
	return slices.Insert(b, start, length[:binary.PutUvarint(length[:], uint64(len(b)-start))]...)
}

// Append encodes the value at p, which is on Go's heap. It gives up once b has passed most bytes.
func (plan *Plan) Append(b []byte, p unsafe.Pointer, most int) ([]byte, error) {
	e := encoder{out: b, most: most}
	e.value(plan, p, trail{})
	return e.out, e.err
}

type encoder struct {
	out  []byte
	most int
	err  error
}

// trail is the way to a value. It remembers one reference on that way, a later one at each power of two, which
// is enough to meet any cycle in a few rounds of it.
type trail struct {
	depth int
	mark  reference
}

type reference struct {
	to     unsafe.Pointer
	length int
	step   *step
}

// enter writes the length of what a reference leads to, and reports whether to go on to that.
func (e *encoder) enter(t *trail, r reference) bool {
	if r.to == nil {
		e.out = append(e.out, 0)
		return false
	}
	e.out = binary.AppendUvarint(e.out, uint64(r.length)+1)
	switch t.depth++; {
	case len(e.out) > e.most:
		e.err = ErrTooLong
	case r == t.mark:
		e.err = errCycle
	case t.depth > MaxDepth:
		e.err = errDeep
	case t.depth&(t.depth-1) == 0:
		t.mark = r
	}
	return e.err == nil
}

func (e *encoder) value(plan *Plan, base unsafe.Pointer, way trail) {
	out, steps := e.out, plan.steps // so that the usual steps can keep it in registers
	for i := range steps {
		switch s, p := &steps[i], unsafe.Add(base, steps[i].offset); {
		case s.verb == text && len(*(*string)(p)) < 0x80:
			out = append(append(out, byte(len(*(*string)(p)))), *(*string)(p)...)
		case s.verb < array:
			out = s.appendLeaf(out, p)
		default:
			e.out = out
			if e.compound(s, p, way); e.err != nil {
				return
			}
			out = e.out
		}
	}
	if e.out = out; len(out) > e.most {
		e.err = ErrTooLong
	}
}

func (e *encoder) compound(s *step, p unsafe.Pointer, way trail) {
	switch s.verb {
	case array:
		e.elements(s.elem, p, s.count, way)
	case slice:
		all := *(*[]struct{})(p)
		if to := unsafe.Pointer(unsafe.SliceData(all)); e.enter(&way, reference{to, len(all), s}) {
			e.elements(s.elem, to, len(all), way)
		}
	case pointer:
		if to := *(*unsafe.Pointer)(p); e.enter(&way, reference{to, 0, s}) {
			e.value(s.elem, to, way)
		}
	case dictionary:
		e.dictionary(s, reflect.NewAt(s.typ, p).Elem(), way)
	case marshalled:
		e.marshal(reflect.NewAt(s.typ, p))
	}
}

func (e *encoder) elements(plan *Plan, p unsafe.Pointer, n int, way trail) {
	switch size := uintptr(n) * plan.size; {
	case !plan.IsRaw():
		for i := 0; i < n && e.err == nil; i++ {
			e.value(plan, unsafe.Add(p, uintptr(i)*plan.size), way)
		}
	case size > uintptr(e.most):
		e.err = ErrTooLong
	default:
		e.out = append(e.out, bytesAt(p, size)...)
	}
}

func (e *encoder) dictionary(s *step, m reflect.Value, way trail) {
	if !e.enter(&way, reference{m.UnsafePointer(), m.Len(), s}) {
		return
	}
	key, elem := s.key.borrow(), s.elem.borrow()
	var each reflect.MapIter
	for each.Reset(m); e.err == nil && each.Next(); {
		key.SetIterKey(&each)
		elem.SetIterValue(&each)
		e.value(s.key, key.Addr().UnsafePointer(), way)
		e.value(s.elem, elem.Addr().UnsafePointer(), way)
	}
	s.key.giveBack(key)
	s.elem.giveBack(elem)
}

func (plan *Plan) borrow() *reflect.Value { return plan.spare.Get().(*reflect.Value) }

func (plan *Plan) giveBack(v *reflect.Value) {
	v.SetZero()
	plan.spare.Put(v)
}

func (e *encoder) marshal(p reflect.Value) {
	var b []byte
	var err error
	if m, ok := reflect.TypeAssert[encoding.BinaryAppender](p); ok {
		b, err = m.AppendBinary(e.out[len(e.out):]) // so that it cannot harm what is there
	} else {
		b, err = p.Interface().(encoding.BinaryMarshaler).MarshalBinary()
	}
	if err != nil {
		e.err = fmt.Errorf("marshalling a %v: %w", p.Type().Elem(), err)
	}
	e.out = prefixLength(append(e.out, b...), len(e.out))
}
