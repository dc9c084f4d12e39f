package eviction

import (
	"math"
	"sync/atomic"

	"github.com/quarry-alloc/quarry/internal/base/atom"
)

const cells = classes * bands

// Tally is what one goroutine has seen since it last taught the model.
type Tally struct {
	seen, hit [cells]uint32
	laps      float64
	added     int64
	promise   int // how well new keys have done lately
}

// Pass records that the hand has passed n keys with this history, none of them hit.
func (t *Tally) Pass(h History, now Tick, n uint32) { t.seen[h.cell(now)] += n }

// Hit records that a key has been wanted, and returns its new history.
func (t *Tally) Hit(h History, now Tick) History {
	cell := h.cell(now)
	t.seen[cell]++
	t.hit[cell]++
	if h.IsNew() {
		t.promise = min(t.promise+firstHit, mostPromise)
	}
	return afterHit[cell/bands][cell%bands] | Begin(now)
}

// Add records that a key has been added, with its size and the cache's.
// A large one counts for more, so that a scan is seen before it has gone far.
func (t *Tally) Add(size, room int64) {
	weight := int64(1)
	if size > room/2048 {
		weight = min(size*2048/room, 2*firstHit)
	}
	t.added, t.promise = t.added+1, max(t.promise-int(weight), 0)
}

// Forget drops the hits and the passes.
func (t *Tally) Forget() { *t = Tally{added: t.added} }

// New keys are taken for a scan while under one in firstHit of them gets a hit. That
// takes three hits to end, since a ghost may answer to the wrong key.
const firstHit, scanBelow, mostPromise = 32, 2 * 32, 6 * 32

func (t *Tally) reset() { *t = Tally{promise: t.promise} }

// Advance records that the hand has made part of a lap.
func (t *Tally) Advance(laps float64) { t.laps += laps }

// Model ranks histories. It is safe for concurrent use.
type Model struct {
	// Only their order matters, which is that of positive float32s with these bits.
	// They are advice, so a scheduled test need not see them.
	ranks [cells]atomic.Uint32

	learning  atom.Mutex
	seen, hit [cells]float64
	reads     int64 // as of the last decision on loading
	added     int64 // since then
	loading   bool

	batches batches
	batched atomic.Bool
	lessons atomic.Uint32 // times that the ranks have changed
}

// Init gives m its expectations.
func (m *Model) Init() { m.Learn(new(Tally), 0) }

// Rank orders histories by how much they are worth keeping.
type Rank uint64

// Rank returns the rank of h. Within a band, the older is the lower.
func (m *Model) Rank(h History, now Tick) Rank {
	return Rank(m.ranks[h.cell(now)].Load())<<stampBits | Rank(ages-1-h.Age(now))
}

// Learn adds t to what m knows, empties it, and ranks afresh. reads is the cache's count of
// hits and misses. It does nothing while another call is at work.
func (m *Model) Learn(t *Tally, reads int64) {
	const memory = 0.97    // what is left of the counts after a lap
	const addsPerRead = 16 // beyond which a cache is being loaded
	if !m.learning.TryLock() {
		return
	}
	defer m.learning.Unlock()
	defer t.reset()
	defer m.lessons.Add(1)
	if m.added += t.added; m.added >= addsPerRead {
		m.loading, m.reads, m.added = reads-m.reads < m.added/addsPerRead, reads, 0
	}
	if m.loading {
		m.rankForLoading()
		return
	}
	left := math.Pow(memory, t.laps)
	for i := range cells {
		m.seen[i] = faded(m.seen[i], left) + float64(t.seen[i])
		m.hit[i] = faded(m.hit[i], left) + float64(t.hit[i])
	}
	for class := range classes {
		m.rankClass(class)
	}
}

// rankForLoading is for a cache that is written and hardly read. That a key has not been hit
// then says nothing, so the oldest of those that never were goes first.
func (m *Model) rankForLoading() {
	for cell := range cells {
		m.ranks[cell].Store(uint32(cell/bands*bands + bands - cell%bands))
	}
}

// faded stops short of denormal numbers, which are slow.
func faded(count, left float64) float64 {
	if count < 1e-6 {
		return 0
	}
	return count * left
}

// hitRate returns the chance of a hit in a tick. The expectation weighs as much as two
// hits that were seen.
func (m *Model) hitRate(class, band int) float64 {
	const weight = 2
	cell := class*bands + band
	return min((m.hit[cell]+weight)/(m.seen[cell]+weight/expectedRate(class, band)), 0.99)
}

func expectedRate(class, band int) float64 {
	return 0.3 * (counts[class] - 0.7) / (middle(band) + Sample/4)
}

func (m *Model) rankClass(class int) {
	// For a key that enters a band: the chance of a hit in it, and the ticks spent there.
	var chance, ticks [bands]float64
	used := len(bandStart) - 1
	for band := range used {
		rate := m.hitRate(class, band)
		chance[band] = -math.Expm1(math.Log1p(-rate) * float64(bandStart[band+1]-bandStart[band]))
		ticks[band] = chance[band] / rate
	}
	for band := range used {
		// A key that is in a band has, on average, half of it to go. The hand comes back
		// only in the next tick, so a band of one tick is already behind it.
		var hits, time, best float64
		if bandStart[band+1]-bandStart[band] > 1 {
			hits, time, best = chance[band]/2, ticks[band]/2, chance[band]/ticks[band]
		}
		for later := band + 1; later < used; later++ {
			unhit := 1 - hits
			hits, time = hits+unhit*chance[later], time+unhit*ticks[later]
			if hits > best*time {
				best = hits / time
			}
		}
		m.ranks[class*bands+band].Store(math.Float32bits(float32(best)))
	}
}
