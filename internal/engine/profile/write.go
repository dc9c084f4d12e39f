package profile

import (
	"bufio"
	"cmp"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"slices"
)

// Write writes s as a gzipped pprof protocol buffer, with the sample types of Go's own heap
// profile. Reading it needs no binary.
func (s Snapshot) Write(w io.Writer) error {
	binary, _ := os.Executable() // only a caption
	e := newEncoder(binary, s.rate, s.taken, s.span)
	for _, each := range s.samples {
		e.sample(each)
	}
	z := gzip.NewWriter(w)
	if _, err := z.Write(e.out); err != nil {
		return err
	}
	return z.Close()
}

// WriteText writes s in the text form of Go's heap profile, with the most bytes in use first.
func (s Snapshot) WriteText(w io.Writer) error {
	const allocBlocks, allocBytes, liveBlocks, liveBytes = 0, 1, 2, 3
	out := bufio.NewWriter(w)
	counts := func(v estimates) {
		fmt.Fprintf(out, "%d: %d [%d: %d] @", v[liveBlocks], v[liveBytes], v[allocBlocks], v[allocBytes])
	}
	var total estimates
	for _, each := range s.samples {
		for i, v := range each.values {
			total[i] += v
		}
	}
	if total[allocBytes] == total[liveBytes] && total[allocBytes] != 0 {
		total[allocBytes]++ // otherwise pprof takes the second pair of columns to be unused
	}
	fmt.Fprint(out, "heap profile: ")
	counts(total)
	fmt.Fprintln(out, " heap/2") // twice the rate. These are not raw samples, so pprof must not scale them
	for _, each := range slices.SortedStableFunc(slices.Values(s.samples), func(a, b sample) int {
		return cmp.Compare(b.values[liveBytes], a.values[liveBytes])
	}) {
		counts(each.values)
		for _, f := range each.stack {
			fmt.Fprintf(out, " %#x", f.PC+1) // a return address
		}
		fmt.Fprintln(out)
		for _, f := range each.stack {
			fmt.Fprintf(out, "#\t%#x\t%s+%#x\t%s:%d\n", f.PC, f.Function, f.PC-f.Entry, f.File, f.Line)
		}
		fmt.Fprintln(out)
	}
	fmt.Fprintf(out, "# Blocks and bytes in use [and allocated], estimated from a sample in every %d bytes.\n", s.rate)
	return out.Flush()
}
