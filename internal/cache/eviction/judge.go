package eviction

import "math"

// Judge ranks the entries that one goroutine's hand passes, and counts them. The model's rates cannot
// tell what a run of new keys with no hits will come to, so two things overrule them.
//
//   - If such runs have lately been read back, this is the next working set. It is sheltered, and of
//     the rest the oldest goes.
//   - If not, it is taken for a scan, and each key that has been hit ranks above all that have not. Of those,
//     the later ones stay, in case it is a working set after all.
type Judge struct {
	Tally
	now     Tick
	mode    mode
	lessons uint32
	ranks   [cells]uint32 // the model's, as overruled; 0 in the last band
}

type mode uint8

const (
	byRates mode = iota + 1
	inScan
	inBatch
	inShrink // time passes with no chance of a hit, so only the counts say anything
)

const sheltered = 1 << 31

// Prepare readies j for a tick. shrinking says that the cache is evicting for a lower budget, and early
// that the hits which the hand finds are too old to end a scan.
func (j *Judge) Prepare(m *Model, now Tick, shrinking, early bool) {
	mode := byRates
	switch {
	case shrinking:
		mode = inShrink
	case m.batched.Load():
		mode = inBatch
	case early || j.promise < scanBelow:
		mode = inScan
	}
	lessons := m.lessons.Load()
	if j.now = now; mode == j.mode && lessons == j.lessons {
		return
	}
	j.mode, j.lessons = mode, lessons
	for cell := range cells {
		rank, isNew, band := m.ranks[cell].Load(), cell < bands, cell%bands
		switch {
		case band == lastBand:
			rank = 0
		case mode == inBatch && isNew && band <= int(bandOf[2*Sample]):
			rank = sheltered + uint32(bands-band)
		case mode == inBatch:
			rank = uint32(bands - band)
		case mode == inShrink:
			rank = math.Float32bits(float32(expectedRate(cell/bands, min(band, len(bandStart)-2))))
			fallthrough
		case mode == inScan:
			if !isNew {
				rank |= sheltered
			} else if mode == inScan && band < int(bandOf[Sample*3/4]) {
				rank = sheltered - 1 - uint32(band)
			}
		}
		j.ranks[cell] = rank
	}
}

// Sift is most of an eviction's time. It takes seven words with a history at bit 48, or 0 for none, and
// returns a byte for each. That has its top bit set if the word may rank under bar, has a higher bit set, or
// must be made younger. It counts the rest as passed; and those of the first sort, for which use [Judge.Rank].
// For the others, use [Judge.Pass].
func (j *Judge) Sift(words *[7]uint64, empty int, bar Rank) (picked uint64) {
	now, most := uint64(j.now), uint64(bar>>stampBits)
	for i := range words {
		h := words[len(words)-1-i] >> 48
		cell := min(h>>stampBits*bands+uint64(siftBand[(now-h)%ages]), cells-1)
		j.seen[cell]++
		picked = picked<<8 | (uint64(j.ranks[cell])-most-1)>>63<<7
	}
	j.seen[siftBand[now%ages]%bands] -= uint32(empty)
	return picked
}

// siftBand is bandOf, but gives the ages that must be made younger a band that is otherwise unused.
var siftBand [ages]uint8

const lastBand = bands - 1

// Pass counts a key that has not been hit since the hand last came.
func (j *Judge) Pass(h History) { j.seen[h.cell(j.now)]++ }

// Rank returns that of a key.
func (j *Judge) Rank(h History) Rank {
	return Rank(j.ranks[h.cell(j.now)])<<stampBits | Rank(ages-1-h.Age(j.now))
}

// Fresh returns the rank of an entry that awaits its first read, which is above any other. Among
// such, the first written is the lowest, and a new key outlasts a new value for an old one.
func (j *Judge) Fresh(h History) Rank {
	return 2*sheltered<<stampBits | Rank(ages-1-h.Age(j.now))<<1 | Rank(1-min(h>>stampBits, 1))
}

// Shelter returns how far a judge has raised r above what the rates say.
func (r Rank) Shelter() int { return int(r >> stampBits / sheltered) }

// Highest is above every rank.
const Highest Rank = 4 * sheltered << stampBits

// batches follows the number of keys that await their first hit. It only rises under most loads,
// but is a saw's edge where working sets follow each other.
type batches struct {
	firstHits    int64 // in all, as of the last step
	level        int64
	peak, trough int64 // of the present rise or fall, or else of the last
	falling      bool
	before, last int64 // falls
	missed       int64 // how much of the last was of keys that had been evicted
}

// Step is called each time that a small part of the cache has been added. arrivals is how many keys that was,
// less those that were ghosts with no hit yet, which count as -1. firstHits is how many resident keys have
// ever had their first hit. It reports false, and does nothing, while another call is at work.
func (m *Model) Step(arrivals, firstHits, population int64) bool {
	if !m.learning.TryLock() {
		return false
	}
	defer m.learning.Unlock()
	b, least := &m.batches, population/32
	b.level, b.firstHits = b.level+arrivals-(firstHits-b.firstHits), firstHits
	switch {
	case b.falling && b.level > b.trough+max(least, b.last/4):
		b.falling, b.peak = false, b.level
	case !b.falling && b.level < b.peak-least:
		if b.before = b.last; !b.isWithinABatch(b.peak) {
			b.before = 0
		}
		b.falling, b.trough, b.missed = true, b.level, 0
	}
	if b.peak = max(b.peak, b.level); b.falling {
		b.trough, b.missed = min(b.trough, b.level), b.missed+max(-arrivals, 0)
		b.last = b.peak - b.trough
	}
	// One batch that was read back may be the hot keys that a scan must spare, unless it was missed.
	m.batched.Store((b.before != 0 || b.missed > b.last/8) && b.last <= population && b.isWithinABatch(b.level))
	return true
}

func (b *batches) isWithinABatch(level int64) bool { return level-b.trough < max(b.before, b.last)*4/3 }
