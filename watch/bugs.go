package watch

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"

	"github.com/quarry-alloc/quarry/internal/engine/profile"
)

// mostBugs bounds the reports of one Watcher. Any further catches are only counted, in Stats.Caught.
const mostBugs = 1000

// bugs has a report for each bug.
type bugs struct {
	reports []Report
	index   map[signature]int
}

// signature is what the catches of one bug have in common. The standard library and Quarry are left
// out: they take different ways through one call for different lengths, and the same way for different bugs.
type signature struct {
	kind  Kind
	lines [3]line
}

type line struct {
	file   string
	number int
}

func (l line) String() string { return fmt.Sprint(l.file, ":", l.number) }

// add counts a catch, and reports whether it is to be reported.
func (b *bugs) add(r Report) bool {
	s := signatureOf(r)
	if i, known := b.index[s]; known {
		b.reports[i].Count++
		return false
	}
	if len(b.reports) == mostBugs {
		return false
	}
	if b.index == nil {
		b.index = map[signature]int{}
	}
	b.index[s], b.reports = len(b.reports), append(b.reports, r)
	return true
}

func signatureOf(r Report) signature {
	s, stack := signature{kind: r.Kind}, r.Access
	if len(stack) == 0 {
		stack = r.Free
	}
	if own := slices.DeleteFunc(slices.Clone(stack), func(f runtime.Frame) bool { return isStandard(f) || profile.IsQuarrys(f) }); len(own) > 0 {
		stack = own
	}
	for i, f := range stack[:min(len(stack), len(s.lines))] {
		s.lines[i] = line{f.File, f.Line}
	}
	return s
}

var mainModule = sync.OnceValue(func() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		return info.Main.Path
	}
	return ""
})

// isStandard goes by the first element of the function's import path, which elsewhere has a dot.
func isStandard(f runtime.Frame) bool {
	first, _, nested := strings.Cut(strings.SplitN(f.Function, "[", 2)[0], "/")
	if !nested {
		first, _, _ = strings.Cut(first, ".")
	}
	own, _, _ := strings.Cut(mainModule(), "/")
	return !strings.Contains(first, ".") && first != "main" && first != own && first != "command-line-arguments"
}
