// Package codec turns Go values into bytes and back, by a plan of offsets that it makes once for each type.
// The bytes are the same on every platform, and docs/internals/snapshot.md defines them.
package codec

import (
	"encoding"
	"encoding/binary"
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"sync"
	"time"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/misuse/ptrfree"
)

// MaxDepth is how many pointers, slices and maps may lie within each other.
const MaxDepth = 1000

// Plan says how to copy one type.
type Plan struct {
	typ      reflect.Type
	size     uintptr
	steps    []step
	finished bool
	least    int  // bytes in any encoding
	flat     bool // the type has no pointers
	raw      bool
	align    int
	// Some step, not behind a pointer, gives the value's address to a method.
	lends bool
	// A slice's elements go in one allocation with the strings. These say how much to allow for them.
	growth, padding int

	spare sync.Pool // of reflect.Values, each a zero variable of the type
}

type verb uint8

const (
	raw     verb = iota // bytes that lie in memory as they are encoded
	integer             // any other number, of width bytes
	float               // of a key, whose two zeros are one
	boolean
	text
	instant
	address
	addressAndPort
	network
	array
	slice
	pointer
	dictionary
	marshalled
)

// step copies one field, or several that adjoin.
type step struct {
	verb         verb
	signed       bool
	offset, size uintptr
	width, count int
	elem, key    *Plan
	typ          reflect.Type
}

var littleEndian = binary.NativeEndian.Uint16([]byte{1, 0}) == 1

// special has the types that have steps of their own, as do any that are defined as one of them. The last three
// are encoded as by their own methods, and are equal just when that is.
var special = []struct {
	typ  reflect.Type
	verb verb
}{
	{reflect.TypeFor[time.Time](), instant},
	{reflect.TypeFor[netip.Addr](), address},
	{reflect.TypeFor[netip.AddrPort](), addressAndPort},
	{reflect.TypeFor[netip.Prefix](), network},
}

// planner makes the plans for one type and all that it leads to, and describes their shape.
type planner struct {
	forKey bool
	plans  map[reflect.Type]*Plan
	order  map[reflect.Type]int
	shape  strings.Builder
}

// Refusal says why a type cannot be stored.
type Refusal struct {
	Path string // selectors, from the outermost type
	Type reflect.Type
	Why  string
}

func (r *Refusal) Error() string { return fmt.Sprintf("%s has type %v, %s", r.Path, r.Type, r.Why) }

// For returns the plan for values of a type, or for keys, and their shape. Two types have the same shape if
// they have the same kinds and names of fields, in the same order.
func For(t reflect.Type, forKey bool) (plan *Plan, shape string, refusal *Refusal) {
	p := planner{forKey: forKey, plans: map[reflect.Type]*Plan{}, order: map[reflect.Type]int{}}
	plan, refusal = p.shared(t, "")
	return plan, p.shape.String(), refusal
}

// shared returns the one plan for a type that is behind a pointer. In a recursive one, it is not finished yet.
func (p *planner) shared(t reflect.Type, path string) (*Plan, *Refusal) {
	if plan := p.plans[t]; plan != nil && (!plan.finished || t.PkgPath() != "") {
		fmt.Fprintf(&p.shape, "#%d", p.order[t])
		return plan, nil
	}
	plan := newPlan(t)
	p.plans[t], p.order[t] = plan, p.shape.Len()
	return plan, p.finish(plan, path)
}

func newPlan(t reflect.Type) *Plan {
	return &Plan{typ: t, size: t.Size(), align: t.Align(), flat: ptrfree.Is(t), growth: 1, spare: sync.Pool{New: func() any { return new(reflect.New(t).Elem()) }}}
}

func (p *planner) finish(plan *Plan, path string) *Refusal {
	refusal := p.add(plan, plan.typ, 0, path)
	if plan.least == 0 && plan.size != 0 { // or a few bytes could stand for any amount of memory
		plan.push(step{verb: integer, width: 1}, 1)
	}
	plan.finished = true
	plan.raw = plan.size == 0 || len(plan.steps) == 1 && plan.steps[0].verb == raw && plan.steps[0].size == plan.size
	return refusal
}

func (plan *Plan) push(s step, least int) {
	plan.least += least
	if n := len(plan.steps) - 1; n >= 0 && s.verb == raw && plan.steps[n].verb == raw && plan.steps[n].offset+plan.steps[n].size == s.offset {
		plan.steps[n].size += s.size
	} else {
		plan.steps = append(plan.steps, s)
	}
}

// IsRaw reports whether a value's memory is its encoding.
func (plan *Plan) IsRaw() bool { return plan.raw }

// Lends reports whether Decode needs its value to be on Go's heap.
func (plan *Plan) Lends() bool { return plan.lends }

// add appends the steps for a t at an offset.
func (p *planner) add(plan *Plan, t reflect.Type, offset uintptr, path string) *Refusal {
	if why := p.objection(t); why != "" {
		return &Refusal{path, t, why}
	}
	if p.isLock(t) {
		p.shape.WriteString("lock")
		return nil
	}
	s := step{offset: offset, size: t.Size(), typ: t}
	for _, each := range special {
		if t.Kind() == reflect.Struct && t.ConvertibleTo(each.typ) {
			p.shape.WriteString(each.typ.String())
			s.verb = each.verb
			plan.push(s, 1)
			return nil
		}
	}
	if !p.forKey && marshals(t) {
		p.describeMarshalled(t)
		s.verb, plan.lends = marshalled, true
		plan.push(s, 1)
		return nil
	}
	switch t.Kind() {
	case reflect.Struct:
		return p.addFields(plan, t, offset, path)
	case reflect.Array:
		return p.addArray(plan, s, path)
	case reflect.Slice, reflect.Pointer, reflect.Map:
		return p.addReference(plan, s, path)
	}
	p.shape.WriteString(t.Kind().String())
	switch t.Kind() {
	case reflect.String:
		s.verb = text
		plan.push(s, 1)
	case reflect.Bool:
		s.verb = boolean
		plan.push(s, 1)
	case reflect.Complex64, reflect.Complex128:
		s.size /= 2
		p.addNumber(plan, s, true)
		s.offset += s.size
		p.addNumber(plan, s, true)
	default:
		p.addNumber(plan, s, t.Kind() == reflect.Float32 || t.Kind() == reflect.Float64)
	}
	return nil
}

func (p *planner) addNumber(plan *Plan, s step, isFloat bool) {
	kind := s.typ.Kind()
	if s.width, s.signed = int(s.size), kind == reflect.Int; s.signed || kind == reflect.Uint || kind == reflect.Uintptr {
		s.width = 8
	}
	if isFloat && p.forKey {
		s.verb = float
	} else if s.width != int(s.size) || !littleEndian && s.size > 1 {
		s.verb = integer
	}
	plan.push(s, s.width)
}

func (p *planner) addFields(plan *Plan, t reflect.Type, offset uintptr, path string) *Refusal {
	p.shape.WriteString("{")
	for f := range t.Fields() {
		if f.Name == "_" || p.isLock(f.Type) {
			continue
		}
		p.shape.WriteString(f.Name + " ")
		if refusal := p.add(plan, f.Type, offset+f.Offset, path+"."+f.Name); refusal != nil {
			return refusal
		}
		p.shape.WriteString(";")
	}
	p.shape.WriteString("}")
	return nil
}

func (p *planner) addArray(plan *Plan, s step, path string) *Refusal {
	s.elem, s.count = newPlan(s.typ.Elem()), s.typ.Len()
	fmt.Fprintf(&p.shape, "[%d]", s.count)
	if refusal := p.finish(s.elem, path+"[i]"); refusal != nil || s.size == 0 {
		return refusal
	}
	if !s.elem.IsRaw() {
		s.verb = array
	}
	plan.lends = plan.lends || s.elem.lends
	plan.growth, plan.padding = max(plan.growth, s.elem.growth), plan.padding+s.count*s.elem.padding
	plan.push(s, s.count*s.elem.least)
	return nil
}

func (p *planner) addReference(plan *Plan, s step, path string) (refusal *Refusal) {
	switch s.typ.Kind() {
	case reflect.Pointer:
		s.verb = pointer
		p.shape.WriteString("*")
	case reflect.Slice:
		s.verb, path = slice, path+"[i]"
		p.shape.WriteString("[]")
	default:
		p.shape.WriteString("map[")
		if s.key, refusal = p.shared(s.typ.Key(), path+"[a key]"); refusal != nil {
			return refusal
		}
		s.verb, path = dictionary, path+"[k]"
		p.shape.WriteString("]")
	}
	if s.elem, refusal = p.shared(s.typ.Elem(), path); refusal == nil && s.verb == slice && s.elem.flat && s.elem.least > 0 {
		plan.growth = max(plan.growth, (int(s.elem.size)+s.elem.least-1)/s.elem.least)
		plan.padding += s.elem.align - 1
	}
	plan.push(s, 1)
	return refusal
}

// isLock reports whether t is left out. A lock that was held as it was copied would never be released.
func (p *planner) isLock(t reflect.Type) bool {
	return !p.forKey && t.Kind() == reflect.Struct && (t.ConvertibleTo(reflect.TypeFor[sync.Mutex]()) || t.ConvertibleTo(reflect.TypeFor[sync.RWMutex]()))
}

// describeMarshalled gives the type's parts too, since methods that call an encoder change their bytes with
// those. The standard library's keep theirs, whatever becomes of its fields.
func (p *planner) describeMarshalled(t reflect.Type) {
	fmt.Fprintf(&p.shape, "binary(%s.%s", t.PkgPath(), t.Name())
	if home := firstElement(t.PkgPath()); home != "net" && home != "crypto" {
		p.describeParts(t, home, map[reflect.Type]bool{})
	}
	p.shape.WriteString(")")
}

// describeParts goes into the types of the packages under home, and of those whose paths begin with a domain.
func (p *planner) describeParts(t reflect.Type, home string, seen map[reflect.Type]bool) {
	if first := firstElement(t.PkgPath()); seen[t] || first != "" && first != home && !strings.Contains(first, ".") {
		return
	}
	if strings.HasPrefix(t.PkgPath(), "golang.org/x/sys/") { // whose fields differ between platforms
		return
	}
	seen[t] = true
	part := func(name string, t reflect.Type) {
		fmt.Fprintf(&p.shape, ";%s %v", name, t)
		p.describeParts(t, home, seen)
	}
	switch t.Kind() {
	case reflect.Struct:
		for f := range t.Fields() {
			if f.Name != "_" {
				part(f.Name, f.Type)
			}
		}
	case reflect.Map:
		part("key", t.Key())
		fallthrough
	case reflect.Array, reflect.Slice, reflect.Pointer:
		part("of", t.Elem())
	}
}

func firstElement(path string) string {
	first, _, _ := strings.Cut(path, "/")
	return first
}

// objection says why a type cannot be stored, whatever its parts are, or returns "".
func (p *planner) objection(t reflect.Type) string {
	switch kind := t.Kind(); {
	case p.forKey && (kind == reflect.Pointer || kind == reflect.Chan || kind == reflect.UnsafePointer):
		return "whose == compares addresses"
	case p.forKey && kind == reflect.Struct && t.ConvertibleTo(special[0].typ):
		return "whose == compares its zone's address too; use UnixNano"
	case !p.forKey && marshals(t):
	case kind == reflect.Func || kind == reflect.Chan || kind == reflect.Interface || kind == reflect.UnsafePointer:
		return "which cannot be copied out of Go's heap"
	case t == reflect.TypeFor[mem.Addr]():
		return "which is the address in a handle; use an ordinary string, slice or pointer"
	case t == reflect.TypeFor[time.Location]() || t.PkgPath() == "unique":
		return "of which a copy is not the same; store its name or value"
	}
	return ""
}

var (
	marshaler   = reflect.TypeFor[encoding.BinaryMarshaler]()
	appender    = reflect.TypeFor[encoding.BinaryAppender]()
	unmarshaler = reflect.TypeFor[encoding.BinaryUnmarshaler]()
)

// marshals reports whether a type goes through its own methods. One with no pointers has no need to. Methods
// that a struct may have from an embedded field would leave its other fields out.
func marshals(t reflect.Type) bool {
	has := func(t reflect.Type, methods reflect.Type) bool {
		return t.Implements(methods) || reflect.PointerTo(t).Implements(methods)
	}
	if t.Kind() == reflect.Pointer || t.Kind() == reflect.Interface || !has(t, unmarshaler) || !has(t, marshaler) && !has(t, appender) || ptrfree.Is(t) {
		return false
	}
	if t.Kind() == reflect.Struct {
		for f := range t.Fields() {
			if f.Anonymous && (has(f.Type, unmarshaler) || has(f.Type, marshaler) || has(f.Type, appender)) {
				return false
			}
		}
	}
	return true
}
