// Package budget shares one memory budget between Quarry heaps and Go's heap.
//
// The runtime's soft memory limit (GOMEMLIMIT) does not count Quarry's memory,
// so the two together can outgrow a container. While a [Budget] runs, it keeps
//
//	soft limit = max(total - the heaps' committed bytes, floor)
//
// so that the collector works harder as Quarry takes more. It does not restrain
// Quarry: set each heap's [quarry.Config.Limit], or a cache's MaxBytes, so that
// together they are at most the total less the floor. Allow 5% and 5 MiB more for
// each cache.
//
// The collector's pacer does not count Quarry's memory either. Once a program's
// data has moved off-heap, the Go heap that remains is small, and collections
// come much more often. Raise GOGC, or turn it off and let the budget decide.
package budget

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"github.com/quarry-alloc/quarry"
)

var (
	// ErrNoLimit means that neither GOMEMLIMIT nor a cgroup gives a total.
	ErrNoLimit = errors.New("budget: no total was given, and neither GOMEMLIMIT nor a cgroup sets one")

	// ErrRunning means that another Budget has not been stopped. The runtime
	// has only one limit.
	ErrRunning = errors.New("budget: another budget is running")
)

const defaultInterval = 100 * time.Millisecond

// Config sets up a [Budget]. In each field, 0 selects the default.
type Config struct {
	// Total is the bytes that Go and Quarry share. The default is what [Detect]
	// returns.
	Total int64

	// Floor is the least that Go's limit is set to, so that a full Quarry heap
	// does not leave the collector running without pause. The default is a
	// tenth of Total.
	Floor int64

	// Interval is the time between adjustments. The default is 100 ms.
	Interval time.Duration
}

// Budget adjusts the runtime's soft memory limit until it is stopped.
type Budget struct {
	total, floor int64
	previous     int64 // the runtime's limit before Start
	stop, done   chan struct{}

	mu      sync.Mutex
	heaps   []counted
	stopped bool
}

// process records who owns the runtime's limit.
var process struct {
	sync.Mutex
	running *Budget
}

// Start sets the runtime's soft limit, and goes on adjusting it to h from a
// goroutine of its own. Nothing else should set that limit until [Budget.Stop].
// After an error the limit is unchanged. [Budget.Add] counts further heaps.
func Start(h *quarry.Heap, c Config) (*Budget, error) {
	if h == nil {
		return nil, errors.New("budget: the heap is nil")
	}
	return start(h, c)
}

// counted is a heap, or a test's stand-in for one.
type counted interface{ Stats() quarry.Stats }

func start(first counted, c Config) (*Budget, error) {
	if c.Total < 0 || c.Floor < 0 || c.Interval < 0 {
		return nil, fmt.Errorf("budget: a field is negative in %+v", c)
	}
	process.Lock()
	defer process.Unlock()
	if process.running != nil {
		return nil, ErrRunning
	}
	previous := debug.SetMemoryLimit(-1)
	if c.Total == 0 {
		var err error
		if c.Total, err = detect(previous, hostFiles()); err != nil {
			return nil, err
		}
	}
	if c.Floor > c.Total {
		return nil, fmt.Errorf("budget: the floor, %d bytes, is above the total, %d", c.Floor, c.Total)
	}
	b := &Budget{
		total: c.Total, floor: cmp.Or(c.Floor, c.Total/10), previous: previous, heaps: []counted{first},
		stop: make(chan struct{}), done: make(chan struct{}),
	}
	b.adjust()
	process.running = b
	go b.run(cmp.Or(c.Interval, defaultInterval))
	return b, nil
}

func (b *Budget) run(interval time.Duration) {
	defer close(b.done)
	tick := time.NewTicker(interval)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
			b.adjust()
		case <-b.stop:
			return
		}
	}
}

// Add counts another heap too, from now until it is closed. For a cache, pass the result of
// its Heap method. Add does nothing if h is nil or already counted, or after Stop.
func (b *Budget) Add(h *quarry.Heap) {
	b.mu.Lock()
	if h != nil && !b.stopped && !slices.Contains(b.heaps, counted(h)) {
		b.heaps = append(b.heaps, h)
	}
	b.mu.Unlock()
	b.adjust()
}

func (b *Budget) adjust() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.stopped {
		return
	}
	left := b.total
	b.heaps = slices.DeleteFunc(b.heaps, func(h counted) bool {
		stats := h.Stats()
		left -= stats.Committed
		return stats.Mapped == 0 // only a closed heap has nothing mapped
	})
	debug.SetMemoryLimit(max(left, b.floor))
}

// Total returns the bytes being shared.
func (b *Budget) Total() int64 { return b.total }

// Stop ends the adjustments and restores the limit that the runtime had before
// [Start]. Later calls do nothing.
func (b *Budget) Stop() {
	process.Lock()
	defer process.Unlock()
	if process.running != b {
		return
	}
	close(b.stop)
	<-b.done
	b.mu.Lock()
	defer b.mu.Unlock()
	b.heaps, b.stopped = nil, true
	debug.SetMemoryLimit(b.previous)
	process.running = nil
}

// Detect returns the total that the environment sets for this process:
//
//   - the runtime's soft limit, from GOMEMLIMIT or [debug.SetMemoryLimit],
//     leaving aside a running Budget's adjustments; or else
//   - on Linux, 90% of the tightest memory limit on the process's cgroup and its
//     ancestors, v1 or v2. The rest is for what neither heap counts.
//
// If there is neither, it returns [ErrNoLimit].
func Detect() (int64, error) {
	process.Lock()
	defer process.Unlock()
	if b := process.running; b != nil {
		return detect(b.previous, hostFiles())
	}
	return detect(debug.SetMemoryLimit(-1), hostFiles())
}

// hostFiles returns the file system to look for cgroups in, or nil.
var hostFiles = func() fs.FS {
	if runtime.GOOS != "linux" {
		return nil
	}
	return os.DirFS("/")
}

func detect(softLimit int64, root fs.FS) (int64, error) {
	if softLimit != unlimited {
		return softLimit, nil
	}
	if root == nil {
		return 0, ErrNoLimit
	}
	limit, err := cgroupLimit(root)
	if err != nil {
		return 0, fmt.Errorf("budget: reading the cgroup's limit: %w", err)
	}
	if limit == unlimited {
		return 0, ErrNoLimit
	}
	return limit - limit/10, nil
}
