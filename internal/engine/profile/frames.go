package profile

import (
	"reflect"
	"runtime"
	"slices"
	"strings"
)

// module is the path of Quarry's root package.
var module = strings.TrimSuffix(reflect.TypeFor[Site]().PkgPath(), "/internal/engine/profile")

// ownPackages are the root package, the machinery behind its allocators, and SQLite's adapter.
var ownPackages = []string{".", "/percpu.", "/internal/base/inline.", "/internal/engine/heap.", "/internal/allocators/pool.", "/internal/allocators/derived.", "/adapter/sqlite."}

// sqliteWrappers begin the names of the functions through which all of SQLite reaches its allocator. Left in, they
// would be charged with all of its memory.
var sqliteWrappers = []string{
	"_sqlite3Malloc", "_sqlite3Realloc", "_sqlite3DbMalloc", "_sqlite3DbRealloc", "_dbMallocRawFinish", "_dbReallocFinish",
	"_mallocWithAlarm", "Xsqlite3_malloc", "Xsqlite3_realloc",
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

func begins(name, stem string, endings []string) bool {
	name, ok := strings.CutPrefix(name, stem)
	return ok && slices.ContainsFunc(endings, func(ending string) bool { return strings.HasPrefix(name, ending) })
}
