package bytecache

import (
	"io"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/clock"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/cache/eviction"
	"github.com/quarry-alloc/quarry/internal/cache/snapshot"
)

// A snapshot has the hottest entries first, so that a smaller cache need only stop when it is full.
// That takes a pass over the index for each heat, while heats change. So the first pass marks every
// slot as owed, and whichever pass writes it takes the mark off. A key that is present throughout keeps
// its slot's mark, and is written once.

// Form says what a store's keys and values stand for. The zero value is for plain bytes.
type Form struct {
	Shape string
	Check func(key string, value []byte) error // for the entries of a snapshot
}

// helpers returns how many goroutines a Save or a Restore has at work. Their time goes to waiting for memory.
func helpers() int { return min(runtime.GOMAXPROCS(0), 4) }

// Save writes a snapshot. Gatherers fill frames from the shards, and the caller's goroutine writes those.
// No lock is held meanwhile, but for that which other Saves wait on.
func (s *Store) Save(to io.Writer, version string, form Form) error {
	s.saving.Lock()
	defer s.saving.Unlock()
	if s.closed.Load() != 0 {
		return api.ErrClosed
	}
	stats, taken := s.Stats(), s.alarm.Now()
	out, err := snapshot.NewWriter(to, snapshot.Header{
		Version: version, Shape: form.Shape, Taken: time.Now(), Entries: uint64(stats.Entries), Bytes: uint64(stats.Bytes),
	})
	gatherers := make([]*gatherer, helpers())
	for i := range gatherers {
		gatherers[i] = &gatherer{store: s, taken: taken, frame: snapshot.NewFrame(), resume: make(chan struct{}, 1)}
	}
	for pass := eviction.Heat(0); pass <= eviction.Hottest && err == nil; pass++ {
		err = savePass(out, gatherers, eviction.Hottest-pass)
	}
	if err != nil {
		return err
	} else if s.closed.Load() != 0 { // then some tables may have seemed empty
		return api.ErrClosed
	}
	return out.End()
}

// pass writes what is owed of at least a heat.
type pass struct {
	least   eviction.Heat
	shards  atomic.Int64   // that gatherers have taken
	waiting chan *gatherer // each has a frame to write, or has finished
	stop    chan struct{}
}

// gatherer is one goroutine's part in a Save.
type gatherer struct {
	store  *Store
	taken  clock.Time
	frame  *snapshot.Frame
	spills *snapshot.Record // what the frame has no room for; nil once it has finished
	resume chan struct{}
	batch  []owedEntry
	_      [mem.CacheLine]byte
}

type owedEntry struct {
	at   place
	heat eviction.Heat
}

func savePass(out *snapshot.Writer, gatherers []*gatherer, least eviction.Heat) (err error) {
	p := &pass{least: least, waiting: make(chan *gatherer, len(gatherers)), stop: make(chan struct{})}
	var running sync.WaitGroup
	defer running.Wait()
	defer close(p.stop)
	for _, g := range gatherers {
		running.Go(func() { g.run(p) })
	}
	for left := len(gatherers); left > 0 && err == nil; {
		if g := <-p.waiting; g.spills == nil {
			left, err = left-1, out.Flush(g.frame)
		} else if err = out.Spill(g.frame, *g.spills); err == nil {
			g.resume <- struct{}{}
		}
	}
	return err
}

func (g *gatherer) run(p *pass) {
	s := g.store
	var spills snapshot.Record
	for i := int(p.shards.Add(1) - 1); i < len(s.shards); i = int(p.shards.Add(1) - 1) {
		for mark := p.least == eviction.Hottest; s.tables[i].Load() != 0; mark = false {
			var r *record
			if s.withWriter(func(*writer) { r, spills = g.buffer(i, mark, p.least) }); r == nil {
				break
			}
			g.spills = &spills
			p.waiting <- g
			select {
			case <-g.resume:
				leave(r)
			case <-p.stop:
				leave(r)
				return
			}
		}
	}
	g.spills = nil
	p.waiting <- g
}

// buffer adds to the frame what a shard owes of at least a heat. It returns the entry that did not fit, if
// any, and a record that names it.
func (g *gatherer) buffer(i int, mark bool, least eviction.Heat) (*record, snapshot.Record) {
	const ahead = 16 // entries that are prefetched
	s := g.store
	s.shards[i].Lock()
	defer s.shards[i].Unlock()
	t, tick, now := table(s.tables[i].Load()), s.tick(), s.alarm.Now()
	g.batch = g.batch[:0]
	for at, found := range t.slots {
		if mark {
			t.at(at).Release(uint64(found | owed))
		} else if found&owed == 0 {
			continue
		}
		if heat := found.history().Heat(tick, found&wanted != 0, found&again != 0); heat >= least {
			g.batch = append(g.batch, owedEntry{at, heat})
		}
	}
	prefetched := 0
	for j, next := range g.batch {
		for ; prefetched < min(j+ahead, len(g.batch)); prefetched++ {
			mem.Prefetch(mem.Addr(slot(t.at(g.batch[prefetched].at).Load()).entry()), 3*mem.CacheLine)
		}
		found := slot(t.at(next.at).Load())
		t.at(next.at).Release(uint64(found &^ owed))
		e := found.entry()
		prefix, keyLen, valueLen := e.layout(e.header())
		out := snapshot.Record{Key: e.value(prefix, keyLen), Value: e.value(prefix+keyLen, valueLen), Heat: uint8(next.heat)}
		if deadline := e.deadline(); deadline <= now {
			continue
		} else if deadline != clock.Never {
			out.Life = time.Duration(deadline - g.taken)
		}
		if !g.frame.Add(out) {
			r := s.readers.Claim(noTable)
			r.Own.entry.Store(uint64(e)) // it is in use while the shard is locked
			return r, out
		}
	}
	return nil, snapshot.Record{}
}
