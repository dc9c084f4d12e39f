package profile

import (
	"compress/gzip"
	"io"
	"os"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"time"
)

// otherName is the one frame of the site that a full table falls back on.
const otherName = "(other call sites)"

// module is the path of Quarry's root package.
var module = strings.TrimSuffix(reflect.TypeFor[Site]().PkgPath(), "/internal/profile")

// ownPackages are the root package and the machinery behind its allocators.
var ownPackages = []string{".", "/percpu.", "/internal/inline.", "/internal/heap.", "/internal/pool.", "/internal/derived."}

// sample is one site's estimates, in the order of sampleTypes.
type sample struct {
	stack  []runtime.Frame // leaf first
	values [len(sampleTypes)]int64
}

var sampleTypes = [...]valueType{
	{"alloc_objects", "count"},
	{"alloc_space", "bytes"},
	{"inuse_objects", "count"},
	{"inuse_space", "bytes"},
}

// Write writes the profile as a gzipped pprof protocol buffer, with the sample
// types of Go's own heap profile. The values are estimates of the whole, and
// the stacks are symbolised, so reading it needs no binary.
func (t *Table) Write(w io.Writer) error {
	binary, _ := os.Executable() // only a caption
	e := newEncoder(binary, int64(t.rate), time.Now())
	for _, s := range t.samples() {
		e.sample(s)
	}
	z := gzip.NewWriter(w)
	if _, err := z.Write(e.out); err != nil {
		return err
	}
	return z.Close()
}

func (t *Table) samples() []sample {
	var all []sample
	for i := range t.slots {
		if e := t.slots[i].Load(); e != nil {
			all = append(all, e.sample(userFrames(e.stack)))
		}
	}
	if t.other.allocated.blocks.Load() != 0 {
		all = append(all, t.other.sample([]runtime.Frame{{Function: otherName}}))
	}
	return all
}

// sample reads the frees first, so that what is in use is never negative.
func (e *entry) sample(stack []runtime.Frame) sample {
	freedBlocks, freedBytes := e.freed.blocks.Load(), e.freed.bytes.Load()
	blocks, bytes := e.allocated.blocks.Load(), e.allocated.bytes.Load()
	whole := func(n int64) int64 { return (n + oneBlock/2) / oneBlock }
	return sample{stack, [...]int64{whole(blocks), bytes, whole(blocks - freedBlocks), bytes - freedBytes}}
}

// userFrames symbolises a stack, and drops Quarry's frames from its leaf end.
func userFrames(pcs []uintptr) []runtime.Frame {
	var stack []runtime.Frame
	frames := runtime.CallersFrames(pcs)
	for more := len(pcs) > 0; more; {
		var f runtime.Frame
		f, more = frames.Next()
		if f.Function != "runtime.goexit" {
			stack = append(stack, f)
		}
	}
	for len(stack) > 1 && inQuarry(stack[0]) {
		stack = stack[1:]
	}
	return stack
}

func inQuarry(f runtime.Frame) bool {
	name, ok := strings.CutPrefix(f.Function, module)
	return ok && !strings.HasSuffix(f.File, "_test.go") &&
		slices.ContainsFunc(ownPackages, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
}
