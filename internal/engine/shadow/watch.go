package shadow

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/engine/profile"
)

// TickEvery is how often to call [Watch.Tick].
const TickEvery = time.Second / ticksPerSecond

const ticksPerSecond = 10

// Settings are a watch's.
type Settings struct {
	SamplesPerSecond int
	Hold             bool // an access waits for a few ticks, in which the program is to end
	OnlyPoison       bool // for tests
}

// Host is what a watch needs of its heap.
type Host struct {
	Sampler   *profile.Sampler
	Redraw    func() (open bool)
	Committed func() int64
}

// registry orders the starts, ticks and stops of all watches. No allocation or valid free locks it.
var registry struct {
	sync.Mutex
	lastID  uint64
	watches map[uint64]*Watch // by their owners' ids
}

// Watch casts the shadows of one heap, and gathers their misuses.
type Watch struct {
	owner    *Owner
	host     Host
	settings Settings
	trapping atomic.Bool // the signal handler is in place
	stopped  chan struct{}
	pace

	// The registry's lock covers these.
	ticks   int
	catches []Catch
}

// Watch starts one, unless o has one already or its heap is closed.
func (o *Owner) Watch(s Settings, host Host) (*Watch, error) {
	registry.Lock()
	defer registry.Unlock()
	if o.watch.Load() != nil {
		return nil, errors.New("watch: the heap is being watched already; stop that Watcher first")
	}
	if host.Sampler.WatchGap.Store(1); !host.Redraw() {
		return nil, api.ErrClosed
	}
	if registry.watches == nil {
		registry.watches = map[uint64]*Watch{}
	}
	if o.id.Load() == 0 {
		registry.lastID++
		o.id.Store(registry.lastID)
	}
	w := &Watch{owner: o, host: host, settings: s, stopped: make(chan struct{})}
	w.trapping.Store(!s.OnlyPoison && ownTheSignal())
	w.measureRoom()
	registry.watches[o.id.Load()] = w
	o.watch.Store(w)
	return w, nil
}

// running returns the watch, once any that is starting has.
func (o *Owner) running() *Watch {
	registry.Lock()
	defer registry.Unlock()
	return o.watch.Load()
}

// Tick keeps the pace of sampling, and looks for misuses.
func (w *Watch) Tick() {
	registry.Lock()
	defer registry.Unlock()
	if w.owner.watch.Load() != w {
		return
	}
	// A handler that has come before ours may end the program for any fault.
	if trapping := !w.settings.OnlyPoison && ownTheSignal(); w.trapping.Swap(trapping) && !trapping {
		w.expireAll()
	}
	w.keepPace()
	w.ticks++
	inspectSome(w.ticks%ticksPerSecond, ticksPerSecond)
	collect()
}

// add keeps a bounded number, in case nobody takes them. The caller holds the registry.
func (w *Watch) add(c Catch) {
	const most = 4096
	if w.owner.caught.Add(1); len(w.catches) < most {
		w.catches = append(w.catches, c)
	}
}

// TakeCatches returns the misuses that have been found since it was last called.
func (w *Watch) TakeCatches() (catches []Catch) {
	registry.Lock()
	defer registry.Unlock()
	catches, w.catches = w.catches, nil
	return catches
}

// CountBug counts a misuse that is unlike those before.
func (w *Watch) CountBug() { w.owner.bugs.Add(1) }

// Trapping reports whether accesses fault. If not, only writes are found.
func (w *Watch) Trapping() bool { return w.trapping.Load() }

// Stopped returns a channel that is closed once w has stopped, and has all its catches.
func (w *Watch) Stopped() <-chan struct{} { return w.stopped }

// Stop ends w, if it has not ended. Its live shadows stay.
func (w *Watch) Stop() {
	registry.Lock()
	defer registry.Unlock()
	if !w.owner.watch.CAS(w, nil) {
		return
	}
	w.host.Sampler.WatchGap.Store(0)
	w.expireAll()
	collect()
	delete(registry.watches, w.owner.id.Load())
	close(w.stopped)
}
