package profile

import (
	"fmt"
	"reflect"
	"runtime"
	"slices"
	"strings"
)

// module is the path of Quarry's root package.
var module = strings.TrimSuffix(reflect.TypeFor[Site]().PkgPath(), "/internal/engine/profile")

// ownPackages are the root package, the machinery behind its allocators, and SQLite's adapter.
var ownPackages = []string{".", "/percpu.", "/internal/base/inline.", "/internal/engine/heap.", "/internal/engine/shadow.", "/internal/allocators/pool.", "/internal/allocators/derived.", "/adapter/sqlite."}

// sqliteWrappers begin the names of the functions through which all of SQLite reaches its allocator. Left in, they
// would be charged with all of its memory.
var sqliteWrappers = []string{
	"_sqlite3Malloc", "_sqlite3Realloc", "_sqlite3DbMalloc", "_sqlite3DbRealloc", "_dbMallocRawFinish", "_dbReallocFinish",
	"_mallocWithAlarm", "Xsqlite3_malloc", "Xsqlite3_realloc",
}

// Frames symbolises a stack, as runtime.Callers gives it.
func Frames(pcs []uintptr) []runtime.Frame {
	var stack []runtime.Frame
	frames := runtime.CallersFrames(pcs)
	for more := len(pcs) > 0; more; {
		var f runtime.Frame
		f, more = frames.Next()
		if f.Function != "runtime.goexit" {
			stack = append(stack, f)
		}
	}
	return stack
}

// UserFrames is Frames without Quarry's own at the leaf end.
func UserFrames(pcs []uintptr) []runtime.Frame {
	stack := Frames(pcs)
	for len(stack) > 1 && allocates(stack[0]) {
		stack = stack[1:]
	}
	return stack
}

// allocates reports whether f is part of the allocator, and not one of its users.
func allocates(f runtime.Frame) bool {
	return begins(f.Function, module, ownPackages) && !strings.HasSuffix(f.File, "_test.go") ||
		begins(f.Function, "modernc.org/sqlite/lib.", sqliteWrappers)
}

// IsQuarrys reports whether f is in any package of the module, tests aside.
func IsQuarrys(f runtime.Frame) bool {
	return begins(f.Function, module, []string{".", "/"}) && !strings.HasSuffix(f.File, "_test.go")
}

func begins(name, stem string, endings []string) bool {
	name, ok := strings.CutPrefix(name, stem)
	return ok && slices.ContainsFunc(endings, func(ending string) bool { return strings.HasPrefix(name, ending) })
}

// Text lays a stack out as a panic does.
func Text(stack []runtime.Frame) string {
	var b strings.Builder
	for _, f := range stack {
		fmt.Fprintf(&b, "%s\n\t%s:%d\n", f.Function, f.File, f.Line)
	}
	return b.String()
}
