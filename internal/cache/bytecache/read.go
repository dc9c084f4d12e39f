package bytecache

import (
	"slices"
	"time"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/reclaim/hazard"
)

// reader is the rest of a record, whose mark names the table that is being read.
//
// A reader names a block, with a fence, and then checks that the block is still in use.
// A writer takes a block out of use, with a fence, and then reads the records. So either
// the reader backs off or the writer sees the name. ABA cannot hurt: if the address has
// come back into the same use, it is the new block that the reader goes on to read.
type reader struct {
	entry        atom.Word
	hits, misses atom.Count
	firstHits    atom.Count // of keys that had never had one
}

type record = hazard.Record[reader]

// noTable is the mark of a record that is claimed, but names no table.
const noTable = 1

func namesNothing(r *record) bool { return r.Mark.Load() <= noTable && r.Own.entry.Load() == 0 }

func leave(r *record) {
	r.Own.entry.Release(0)
	r.Vacate()
}

// purpose says whether a read is a use of the key.
type purpose uint8

const (
	toInspect purpose = iota
	toChange          // which is a use, but neither a hit nor a miss
	toUse
)

// find returns a record, which the caller must leave, and the value of key until then. The
// value is nil for a miss, and only then.
func (s *Store) find(key string, why purpose) (*record, []byte) {
	h := s.hasher.of(key)
	current := &s.tables[h.shard(len(s.tables))]
	t := table(current.Load())
	r := s.readers.Claim(max(uint64(t), noTable))

search:
	for now := table(current.Load()); now != t; now = table(current.Load()) {
		t = now
		r.Mark.Store(max(uint64(t), noTable))
	}
	// If t is replaced from here on, it stays as it was then, which is within this call.
	for i, left := t.home(h.position()), t.buckets(); left > 0; i, left = t.after(i), left-1 {
		b := t.bucket(i)
		c := control(b.control.Load())
		for m := c.match(h.tag()); m != 0; m = m.rest() {
			word := b.slot(m.first())
			e := slot(word.Load()).entry()
			if e == 0 {
				continue
			}
			r.Own.entry.Store(uint64(e))
			if !inUse(e, word, t, current) {
				goto search
			}
			head := e.header()
			prefix, keyLen, valueLen := e.layout(head)
			if string(e.value(prefix, keyLen)) != key {
				continue
			}
			if head&mortal != 0 && e.deadline() <= s.alarm.Now() {
				if !lapse(e, word) || table(current.Load()) != t {
					goto search // it may have been replaced before it expired
				}
				goto miss
			}
			if s.closed.Load() != 0 { // writes are being refused already
				goto miss
			}
			if found := slot(word.Load()); found&(wanted|again|fresh) != wanted|again && why != toInspect && found.entry() == e {
				want(r, word, found)
			}
			if why == toUse {
				r.Own.hits.AddOwned(1)
			}
			s.afterRead()
			return r, e.value(prefix+keyLen, valueLen)
		}
		if !c.passedBy(h) {
			break
		}
	}
miss:
	if why == toUse {
		r.Own.misses.AddOwned(1)
	}
	s.afterRead()
	return r, nil
}

// inUse reports whether e is still in its slot of t, and t is still its shard's table.
func inUse(e entry, word *atom.Word, t table, current *atom.Word) bool {
	return slot(word.Load()).entry() == e && table(current.Load()) == t
}

// want records a use. That is only advice, so its CAS may fail.
func want(r *record, word *atom.Word, found slot) {
	if found&wanted != 0 {
		word.CAS(uint64(found), uint64(found|again))
	} else if word.CAS(uint64(found), uint64(found&^fresh|wanted)) && found.history().IsNew() {
		r.Own.firstHits.AddOwned(1)
	}
}

// lapse marks the slot of an expired entry, and reports false if it has changed. The CAS publishes
// that the entry has been missed, so that a writer which found it alive cannot go on to renew it.
// ABA cannot hurt, since the caller names e.
func lapse(e entry, word *atom.Word) bool {
	found := slot(word.Load())
	return found.entry() == e && (found&lapsed != 0 || word.CAS(uint64(found), uint64(found|lapsed)))
}

// named returns the entry whose value find has just returned.
func named(r *record) entry { return entry(r.Own.entry.Load()) }

// Get appends the value of key to dst.
func (s *Store) Get(dst []byte, key string) ([]byte, bool) { return s.get(dst, key, toUse) }

// Peek is Get, but counts as neither a hit nor a miss.
func (s *Store) Peek(dst []byte, key string) ([]byte, bool) { return s.get(dst, key, toInspect) }

// TTL returns the life that key has left, or 0 if it has no deadline. It is not a use.
func (s *Store) TTL(key string) (left time.Duration, ok bool) {
	r, value := s.find(key, toInspect)
	if value != nil {
		left = s.lifeOf(named(r))
	}
	leave(r)
	return left, value != nil
}

// lifeOf is TTL for an entry that has just been found alive.
func (s *Store) lifeOf(e entry) time.Duration {
	if e.header()&mortal == 0 {
		return 0
	}
	return max(time.Duration(e.deadline()-s.alarm.Now()), 1)
}

// ViewWithTTL is View, and if asked, TTL at once.
func (s *Store) ViewWithTTL(key string, ask bool, f func(value []byte)) (left time.Duration, ok bool) {
	r, value := s.find(key, toUse)
	defer leave(r)
	if value != nil {
		if r.Mark.Release(noTable); ask {
			left = s.lifeOf(named(r))
		}
		f(value)
	}
	return left, value != nil
}

func (s *Store) get(dst []byte, key string, why purpose) ([]byte, bool) {
	r, value := s.find(key, why)
	if len(value) <= mem.LongestStep {
		dst = append(dst, value...)
	} else {
		r.Mark.Release(noTable)
		dst = Append(dst, value)
	}
	leave(r)
	return dst, value != nil
}

// Append is append, in steps.
func Append(dst, value []byte) []byte {
	n := len(dst)
	dst = slices.Grow(dst, len(value))[:n+len(value)]
	mem.Copy(dst[n:], value)
	return dst
}

// View calls f with the value of key, where it lies.
func (s *Store) View(key string, f func(value []byte)) bool {
	r, value := s.find(key, toUse)
	if value == nil {
		leave(r)
		return false
	}
	r.Mark.Release(noTable) // f may take long
	defer leave(r)
	f(value)
	return true
}
