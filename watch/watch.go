// Package watch finds a use after free in a running service, at a cost that production can bear.
//
//	w, err := watch.Start(heap, watch.Config{})
//
// It samples a few of a heap's blocks. When one is freed, or moved by Realloc or Relocate, it becomes
// untouchable for a while. An access to it, on any goroutine, is then reported with the stacks of the
// access, the allocation and the free, and the program goes on.
//
// Reads are caught on Linux, on amd64 and arm64, by a handler for SIGSEGV that passes on all other
// faults. Elsewhere, with -tags purego, and while another library's handler stands before that one,
// a freed block is filled with 0xdb instead. Then only writes are found, with no stack of their own.
//
// Until the first [Start] nothing is installed, and a heap pays nothing.
package watch

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/base/within"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/internal/engine/shadow"
)

const defaultSamples, mostSamples = 200, 1 << 30

// Config holds a watcher's settings. The zero value suits production. It may gain fields.
type Config struct {
	// Report is called once for each bug, on the watcher's own goroutine, about a tenth of a second
	// after the access, or a second after a write to poison. Sampling pauses while it blocks. If it
	// is nil, the report is logged as an error, through [slog.Default].
	Report func(Report)

	// Crash ends the program with a panic that no handler can recover, once the first bug has been
	// reported. An access that was caught by its fault waits for that, up to half a second.
	Crash bool

	// SamplesPerSecond is about how many blocks to watch, or 0 for 200. One of over 32 KiB counts as
	// several. Each costs some tens of microseconds, and with more of them each is watched for less
	// long. A test may raise it, to watch nearly every short-lived block.
	SamplesPerSecond int
}

// Watcher watches one heap. Its methods are safe for concurrent use.
type Watcher struct {
	config Config
	watch  *shadow.Watch
	done   chan struct{}

	mu   sync.Mutex
	bugs bugs
}

// Start watches the blocks that h gives out from now on, until [Watcher.Stop] or until h is closed.
// h may be in use, and may be the default heap or a cache's. A heap has one Watcher at a time.
//
// Blocks of over 4 MiB, or aligned to over 16 KiB, are not sampled. Those that are take up to 2% of
// the heap and 13 MiB more, which its Limit and its Stats leave out, and Resize does not grow them past
// their cap. Call Stop before the program exits, or the last moment's reports are lost.
func Start(h *quarry.Heap, c Config) (*Watcher, error) { return start(h, c, false) }

func start(h *quarry.Heap, c Config, onlyPoison bool) (*Watcher, error) {
	switch {
	case h == nil || heap.Of(h) == nil:
		return nil, errors.New("watch: there is no heap to watch; it must come from quarry.NewHeap")
	case c.SamplesPerSecond < 0:
		return nil, fmt.Errorf("watch: Config.SamplesPerSecond is %d, which is negative", c.SamplesPerSecond)
	}
	watch, err := heap.Of(h).Watch(shadow.Settings{
		SamplesPerSecond: min(cmp.Or(c.SamplesPerSecond, defaultSamples), mostSamples), Hold: c.Crash, OnlyPoison: onlyPoison,
	})
	if err != nil {
		return nil, err
	}
	if c.Report == nil {
		c.Report = func(r Report) {
			slog.Error("quarry/watch: "+string(r.Kind), "at", signatureOf(r).lines[0].String(), "report", r.String())
		}
	}
	w := &Watcher{config: c, watch: watch, done: make(chan struct{})}
	go w.run()
	return w, nil
}

func (w *Watcher) run() {
	defer close(w.done)
	defer w.watch.Stop() // Report may call runtime.Goexit
	ticker := time.NewTicker(shadow.TickEvery)
	defer ticker.Stop()
	for running := true; running; {
		select {
		case <-ticker.C:
			w.watch.Tick()
		case <-w.watch.Stopped():
			running = false
		}
		for _, c := range w.watch.TakeCatches() {
			w.note(reportOf(c))
		}
	}
}

func (w *Watcher) note(r Report) {
	w.mu.Lock()
	isNew := w.bugs.add(r)
	w.mu.Unlock()
	if !isNew {
		return
	}
	w.watch.CountBug()
	if w.config.Crash {
		defer panic("quarry/watch: " + r.String())
	}
	deliver(func() { w.config.Report(r) })
}

//go:noinline
func deliver(report func()) { report() }

var reporting = within.MarkOf(deliver)

// Reports returns one report for each bug so far, oldest first, each with its present Count.
func (w *Watcher) Reports() []Report {
	w.mu.Lock()
	defer w.mu.Unlock()
	return append([]Report(nil), w.bugs.reports...)
}

// CatchesReads reports whether an access to a freed sample faults. If not, only writes are found.
func (w *Watcher) CatchesReads() bool { return w.watch.Trapping() }

// Stop ends the watch, and returns once all that it caught has been reported, unless it is Report
// that calls it. Blocks that are live stay valid. It may race with any call or access, and stopping
// again does nothing. The signal handler stays, and passes every fault on.
func (w *Watcher) Stop() {
	if w.watch.Stop(); !reporting.IsOnStack() {
		<-w.done
	}
}
