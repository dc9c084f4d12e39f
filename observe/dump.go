package observe

import (
	"fmt"
	"io"
	"strings"

	"github.com/quarry-alloc/quarry"
)

// Dump writes the statistics of h for a person to read: the whole heap's, then
// a row for each size class that has any blocks. It is safe while h is in use.
// The layout may change; programs should read [quarry.Heap.Stats] or [Var].
func Dump(w io.Writer, h *quarry.Heap) error {
	_, err := io.WriteString(w, read(h).text())
	return err
}

func (s snapshot) text() string {
	var b strings.Builder
	row := func(name string, value any, meaning string) {
		fmt.Fprintf(&b, "%-10s %11v  %s\n", name, value, meaning)
	}
	row("in use", byteCount(s.InUse), "live blocks")
	row("cached", byteCount(s.Cached), "in per-P caches")
	row("free", byteCount(s.Free), "committed, but neither in use nor cached")
	row("committed", byteCount(s.Committed), "may be resident")
	row("mapped", byteCount(s.Mapped), "address space")
	row("metadata", byteCount(s.Metadata), "mapped for bookkeeping")
	row("released", byteCount(s.Released), "given back to the OS so far")
	row("refusals", s.Refusals, "requests refused for lack of memory so far")
	row("syscalls", s.Syscalls, "system calls so far")
	row("watched", s.Watched, "blocks that package watch has sampled so far")
	row("caught", s.Caught, "of those, used or freed again after their free")
	row("bugs", s.Bugs, "reports that those came to")

	const classRow = "%10v %11v %11v %11v %11v\n"
	if len(s.Classes) > 0 {
		fmt.Fprintf(&b, "\n"+classRow, "block size", "live", "cached", "free", "in use")
	}
	for _, c := range s.Classes {
		fmt.Fprintf(&b, classRow, c.Size, c.Live, c.Cached, c.Free, byteCount(c.Live*int64(c.Size)))
	}
	return b.String()
}

// byteCount prints in binary units.
type byteCount int64

func (n byteCount) String() string {
	if n < 1024 {
		return fmt.Sprintf("%d B", int64(n))
	}
	value, unit := float64(n)/1024, 0
	for ; value >= 1023.95; unit++ { // from there it would round to 1024.0
		value /= 1024
	}
	return fmt.Sprintf("%.1f %ciB", value, "KMGTPE"[unit])
}
