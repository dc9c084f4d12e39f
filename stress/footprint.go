package main

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/quarry-alloc/quarry"
)

// A footprint records the process's memory over each tenth of the run. A leak
// shows as figures that climb from row to row.
type footprint struct {
	start    time.Time
	duration time.Duration
	windows  [10]window
}

// A window holds the peak of each figure over a stretch of the run.
type window struct {
	rss, inUse, committed, mapped, metadata int64

	rssSum, samples int64
}

func (f *footprint) record(s quarry.Stats) { f.add(time.Since(f.start), resident(), s) }

func (f *footprint) add(at time.Duration, rss int64, s quarry.Stats) {
	n := len(f.windows)
	w := &f.windows[min(int(float64(n)*at.Seconds()/f.duration.Seconds()), n-1)]
	*w = window{
		rss:       max(w.rss, rss),
		inUse:     max(w.inUse, s.InUse),
		committed: max(w.committed, s.Committed),
		mapped:    max(w.mapped, s.Mapped),
		metadata:  max(w.metadata, s.Metadata),
		rssSum:    w.rssSum + rss,
		samples:   w.samples + 1,
	}
}

func (f *footprint) print(out io.Writer) {
	const row = "%10v %10s %10s %12s %15s %12s %14s\n"
	fmt.Fprintf(out, row, "MiB, to", "mean RSS", "peak RSS", "peak in use", "peak committed", "peak mapped", "peak metadata")
	for i, w := range f.windows {
		if w.samples > 0 {
			end := f.duration / time.Duration(len(f.windows)) * time.Duration(i+1)
			fmt.Fprintf(out, row, end.Round(time.Millisecond), rssMiB(w.rssSum/w.samples), rssMiB(w.rss),
				inMiB(w.inUse), inMiB(w.committed), inMiB(w.mapped), inMiB(w.metadata))
		}
	}
	// The first fifth is left out, as the time that the heap takes to fill.
	earlyMean, earlyPeak := summarise(f.windows[2:6])
	lateMean, latePeak := summarise(f.windows[6:])
	if earlyMean > 0 && lateMean > 0 {
		fmt.Fprintf(out, "RSS in the last four tenths against the four before: mean %+.1f%%, peak %+.1f%%\n",
			100*(lateMean/earlyMean-1), 100*(latePeak/earlyPeak-1))
	}
}

// summarise returns the mean and the peak RSS of the windows.
func summarise(windows []window) (mean, peak float64) {
	var sum, samples int64
	for _, w := range windows {
		sum, samples, peak = sum+w.rssSum, samples+w.samples, max(peak, float64(w.rss))
	}
	return float64(sum) / float64(max(samples, 1)), peak
}

// resident returns the process's resident bytes, or 0 on a system without
// Linux's /proc.
func resident() int64 {
	text, err := os.ReadFile("/proc/self/statm")
	if err != nil {
		return 0
	}
	var size, pages int64
	if _, err := fmt.Sscan(string(text), &size, &pages); err != nil {
		return 0
	}
	return pages * int64(os.Getpagesize())
}

func inMiB(n int64) string { return fmt.Sprintf("%.1f", float64(n)/mib) }

func rssMiB(n int64) string {
	if n == 0 {
		return "n/a"
	}
	return inMiB(n)
}
