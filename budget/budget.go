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
// Once Go holds over half of what the heaps leave, their idle memory goes back to
// the OS, if it is over a 32nd of the total, whatever their ReleaseAfter.
//
// A total that comes from a cgroup follows it, as when a pod is resized.
// [Budget.Follow] tells the program.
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
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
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
	// returns. If that comes from a cgroup, it is read again each second, or each
	// Interval if that is longer. While it cannot be read or sets no limit, the
	// last total stands.
	Total int64

	// Floor is the least that Go's limit is set to, so that a full Quarry heap
	// does not leave the collector running without pause. The default is a
	// tenth of the total, as that changes.
	Floor int64

	// Interval is the time between adjustments. The default is 100 ms.
	Interval time.Duration
}

// Budget adjusts the runtime's soft memory limit until it is stopped.
type Budget struct {
	total      atomic.Int64
	floor      int64 // 0 for the default
	cgroups    fs.FS // nil unless the total follows them
	previous   int64 // the runtime's limit before Start
	stop, done chan struct{}

	mu        sync.Mutex
	heaps     []counted
	followers []chan struct{}
	released  time.Time
	stuck     int64 // idle bytes that the last release left
	stopped   bool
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
	var cgroups fs.FS
	if c.Total == 0 {
		if previous == unlimited {
			cgroups = hostFiles()
		}
		var err error
		if c.Total, err = detect(previous, cgroups); err != nil {
			return nil, err
		}
	}
	if c.Floor > c.Total {
		return nil, fmt.Errorf("budget: the floor, %d bytes, is above the total, %d", c.Floor, c.Total)
	}
	b := &Budget{
		floor: c.Floor, cgroups: cgroups, previous: previous, heaps: []counted{first},
		stop: make(chan struct{}), done: make(chan struct{}),
	}
	b.total.Store(c.Total)
	b.adjust()
	b.watchCollections()
	process.running = b
	go b.run(cmp.Or(c.Interval, defaultInterval))
	return b, nil
}

func (b *Budget) run(interval time.Duration) {
	defer close(b.done)
	tick := time.NewTicker(interval)
	defer tick.Stop()
	for read := time.Now(); ; {
		select {
		case <-tick.C:
			if b.cgroups != nil && time.Since(read) >= rereadAfter {
				read = time.Now()
				b.reread()
			}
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
	b.relieve()
	b.setLimit()
}

func (b *Budget) setLimit() {
	total := b.Total()
	committed, _ := b.measure()
	debug.SetMemoryLimit(max(total-committed, min(cmp.Or(b.floor, total/10), total)))
}

// measure adds up the heaps' bytes, and forgets any heap that has been closed.
func (b *Budget) measure() (committed, idle int64) {
	b.heaps = slices.DeleteFunc(b.heaps, func(h counted) bool {
		stats := h.Stats()
		committed, idle = committed+stats.Committed, idle+stats.Cached+stats.Free
		return stats.Mapped == 0 // only a closed heap has nothing mapped
	})
	return committed, idle
}

// Total returns the bytes being shared now.
func (b *Budget) Total() int64 { return b.total.Load() }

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
	b.heaps, b.followers, b.stopped = nil, nil, true
	debug.SetMemoryLimit(b.previous)
	process.running = nil
}
