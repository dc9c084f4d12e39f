package observe

import (
	"math"
	"reflect"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/quarry-alloc/quarry"
)

func TestDumpLayout(t *testing.T) {
	s := snapshot{Stats: quarry.Stats{
		InUse: 3 << 20, Cached: 1536, Free: 1000, Committed: 4 << 20, Mapped: 5 << 30,
		Metadata: 6 << 10, Released: 7 << 40, Refusals: 8, Syscalls: 9, Watched: 30, Caught: 20, Bugs: 10,
	}}
	assert.Equal(t, reflect.TypeOf(s.Stats).NumField(), strings.Count(s.text(), "\n"), "each field needs a row")

	s.Classes = []quarry.ClassStats{{Size: 64, Live: 49152, Cached: 24, Free: 15}}
	assert.Equal(t, `in use         3.0 MiB  live blocks
cached         1.5 KiB  in per-P caches
free            1000 B  committed, but neither in use nor cached
committed      4.0 MiB  may be resident
mapped         5.0 GiB  address space
metadata       6.0 KiB  mapped for bookkeeping
released       7.0 TiB  given back to the OS so far
refusals             8  requests refused for lack of memory so far
syscalls             9  system calls so far
watched             30  blocks that package watch has sampled so far
caught              20  of those, used or freed again after their free
bugs                10  reports that those came to

block size        live      cached        free      in use
        64       49152          24          15     3.0 MiB
`, s.text())
}

func TestByteCountAtTheEdges(t *testing.T) {
	for n, want := range map[byteCount]string{
		0: "0 B", 1023: "1023 B", 1024: "1.0 KiB", 1<<20 - 1: "1.0 MiB", math.MaxInt64: "8.0 EiB",
	} {
		assert.Equal(t, want, n.String())
	}
}
