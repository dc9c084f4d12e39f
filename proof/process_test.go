//go:build quarryhooks && linux

package proof

import (
	"flag"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/quarry-alloc/quarry/internal/engine/osmem"
)

const childVariable = "QUARRY_PROOF_CHILD"

// inChild reports whether this process is the one that should do t's work. If it
// is not, inChild runs t in one that is, after the given shell command.
//
// The hooks are global, so a scheduled test cannot share a process with heaps
// whose timers may still fire.
func inChild(t *testing.T, shell string) bool {
	if os.Getenv(childVariable) != "" {
		return true
	}
	if !osmem.Supported || os.Getenv("QUARRY_EMULATED") != "" {
		t.Skip("needs a heap, and a process of its own")
	}
	t.Parallel()
	pattern := "^" + t.Name() + "$"
	if _, subtests, ok := strings.Cut(flag.Lookup("test.run").Value.String(), "/"); ok {
		pattern += "/" + subtests
	}
	args := []string{"-c", shell + ` && exec "$0" "$@"`, os.Args[0], "-test.run", pattern}
	for _, name := range []string{"test.v", "test.failfast", "test.timeout", "test.gocoverdir"} {
		if value := flag.Lookup(name).Value.String(); value != "" {
			args = append(args, "-"+name+"="+strings.Replace(value, "test2json", "true", 1))
		}
	}
	child := exec.CommandContext(t.Context(), "sh", args...)
	child.Env = append(os.Environ(), childVariable+"=1")
	child.Stdout, child.Stderr = t.Output(), t.Output()
	if err := child.Run(); err != nil {
		t.Fatal(err)
	}
	return false
}

// inSchedulerProcess is inChild for a test that uses the scheduler.
func inSchedulerProcess(t *testing.T) bool {
	if !inChild(t, "true") {
		return false
	}
	runtime.GOMAXPROCS(1)
	// Only for speed: a run touches a few bytes of each block.
	_ = unix.Prctl(unix.PR_SET_THP_DISABLE, 1, 0, 0, 0)
	require.NoError(t, confineMappings())
	return true
}

// confineMappings steers later mappings into one aligned 2 GiB of addresses. A
// heap takes extra steps when it crosses into a new leaf of its page map, and a
// schedule could not be replayed if that were left to chance.
func confineMappings() error {
	reserve := func(size uintptr) (unsafe.Pointer, error) {
		return unix.MmapPtr(-1, 0, nil, size, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
	}
	fence, err := reserve(window + (window - 1))
	// The kernel fills the highest gap that fits, so plug those above the fence.
	for size, plugs := window, 0; err == nil && size >= uintptr(os.Getpagesize()) && plugs < 1000; plugs++ {
		var p unsafe.Pointer
		if p, err = reserve(size); err == nil && uintptr(p) < uintptr(fence) {
			err = unix.MunmapPtr(p, size)
			size /= 2
		}
	}
	if err != nil {
		return err
	}
	return unix.MunmapPtr(unsafe.Add(fence, -uintptr(fence)%window), window)
}

const window uintptr = 1 << 31

var leftInWindow uintptr

// leaveMapped counts what a run could not unmap, and opens a new window well before this one is full.
func leaveMapped(bytes int64) error {
	if leftInWindow += uintptr(bytes); leftInWindow < window/4 {
		return nil
	}
	leftInWindow = 0
	return confineMappings()
}
