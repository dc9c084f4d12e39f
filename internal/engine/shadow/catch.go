package shadow

import (
	"fmt"
	"runtime"
	"slices"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/profile"
)

// Kind is what was done to a freed shadow.
type Kind int

// The kinds.
const (
	Access Kind = iota // the system does not say whether it was a read or a write
	Read
	Write
	SecondFree
)

// Catch is one misuse. Its stacks are as runtime.Callers gives them.
type Catch struct {
	Kind                     Kind
	Size, Usable, Offset     int
	Access, Allocation, Free []uintptr // Access is empty if it was the poison that showed it
}

// caught lists the records that are claimed and not yet read.
var caught atom.Link[record]

// addToCaught does as the handler does. The CAS publishes the record. The list is only ever taken
// whole, so ABA cannot hurt.
func (r *record) addToCaught() {
	for r.nextCaught = mem.AddrOf(caught.Load()); !caught.CAS(mem.At[record](r.nextCaught), r); {
		r.nextCaught = mem.AddrOf(caught.Load())
	}
}

// collect gives what has been caught to the watches that it concerns. The caller holds the registry.
func collect() {
	var newestFirst []*record
	for r := caught.Take(); r != nil; r = mem.At[record](r.nextCaught) {
		newestFirst = append(newestFirst, r)
	}
	for _, r := range slices.Backward(newestFirst) {
		if w := registry.watches[r.owner.Load()]; w != nil {
			c := r.catch(r.kind, r.faultAddr)
			if r.faultPC != 0 {
				c.Access = faultStack(r.faultPC, r.faultLink, r.callers.clone())
			}
			w.add(c)
		}
		if r.state.Add(read)&expired != 0 {
			r.recycle()
		}
	}
}

func (r *record) catch(kind Kind, at mem.Addr) Catch {
	return Catch{Kind: kind, Size: r.size, Usable: r.usable, Offset: int(at - r.addr), Allocation: r.allocated.clone(), Free: r.freed.clone()}
}

// faultStack joins what the handler saved. Frame pointers pass over the caller of a function that
// has no frame, such as memmove.
func faultStack(pc, link uintptr, callers []uintptr) []uintptr {
	stack := []uintptr{pc + 1} // as if it were a return address
	if f := runtime.FuncForPC(pc); f != nil && runtime.FuncForPC(link) != nil && returnsToLink(f, pc, link, callers) {
		stack = append(stack, link)
	}
	return append(stack, callers...)
}

// Explain returns the error for an invalid free of a. If that was a shadow, it adds where it was
// first freed, and tells the watch.
func (o *Owner) Explain(a mem.Addr, err error) error {
	r := o.around(a)
	if r == nil || r.addr != a || r.twin.Load() != 0 {
		return err
	}
	var here stack
	here.capture()
	c := r.catch(SecondFree, a)
	c.Access = here.clone()
	registry.Lock()
	defer registry.Unlock()
	if w := o.watch.Load(); w != nil {
		w.add(c)
	}
	return fmt.Errorf("%w\n\nfreed again at:\n%s\nfirst freed at:\n%s", err, profile.Text(profile.UserFrames(c.Access)), profile.Text(profile.UserFrames(c.Free)))
}
