package bytecache

import (
	"errors"
	"fmt"
)

// Verify checks the whole of an open store: its tables, its accounts, and that its heap has
// as much in use as it should. It returns that heap's live blocks. No call or tidying may be running.
func (s *Store) Verify() (live [][]byte, err error) {
	for i := range s.writers {
		s.writers[i].Lock()
		defer s.writers[i].Unlock()
	}
	var blocks []block
	var entries int64
	for i := range s.shards {
		if err := s.verifyShard(i, func(b block) { blocks = append(blocks, b) }); err != nil {
			return nil, fmt.Errorf("shard %d: %w", i, err)
		}
		entries += int64(s.shards[i].count)
	}
	inUse := costOf(blocks)

	var counted, charged, credit int64
	for i := range s.writers {
		w := &s.writers[i]
		counted, charged, credit = counted+w.entries.Load(), charged+w.bytes.Load(), credit+w.credit
		blocks = append(blocks, w.retired...)
	}
	blocks = append(blocks, s.held.blocks...)
	var ownPages int64
	for _, b := range blocks {
		if b.ownPages {
			ownPages += int64(b.cost)
		}
	}
	err = errors.Join(
		same("entries", counted, entries),
		same("bytes", charged, inUse),
		same("held bytes", s.held.bytes.Load(), costOf(s.held.blocks)),
		same("bytes outside slabs", s.ownPages.Load(), ownPages),
		same("the budget", s.unused.Load()+credit+charged+s.held.bytes.Load(), s.Budget()))
	if h := s.config.Heap; h != nil && err == nil {
		var sum int64
		for _, b := range blocks {
			usable := h.UsableSize(b.addr.Block(1, 1))
			live, sum = append(live, b.addr.Block(usable, usable)), sum+int64(usable)
		}
		err = same("the heap's bytes in use", h.Stats().InUse, sum)
	}
	return live, err
}

func costOf(blocks []block) (sum int64) {
	for _, b := range blocks {
		sum += int64(b.cost)
	}
	return sum
}

func same(what string, account, found int64) error {
	if account != found {
		return fmt.Errorf("the account of %s says %d, and the walk %d", what, account, found)
	}
	return nil
}

func (s *Store) verifyShard(i int, visit func(block)) error {
	sh, t := &s.shards[i], table(s.tables[i].Load())
	if t != 0 {
		visit(s.tableBlock(t))
	}
	var count, mortals int64
	passed := make([][8]int, t.buckets())
	for at, held := range t.slots {
		e := held.entry()
		h := s.hasher.of(e.key())
		if found, ok := t.findKey(h, e.key()); !ok || found != at || h.shard(len(s.shards)) != i {
			return fmt.Errorf("a search does not lead to key %q in %+v", e.key(), at)
		}
		for j := t.home(h.position()); j != at.bucket; j = t.after(j) {
			passed[j][h.lane()]++
		}
		if count++; e.header()&mortal != 0 {
			due := momentAfter(e.deadline())
			if mortals++; due.before(t.notes(at.bucket).due) || due.before(moment(sh.due.Load())) {
				return fmt.Errorf("key %q would be looked at late", e.key())
			}
		}
		visit(s.entryBlock(e))
	}
	for j, lanes := range passed {
		c := control(t.bucket(j).control.Load())
		for lane, n := range lanes {
			if count := t.notes(j).passed.of(uint(lane)); count != stuck && count != n || (count != 0) != (c&(firstLane<<lane) != 0) {
				return fmt.Errorf("bucket %d, with control %#x, counts %d keys that passed it in lane %d, and %d did", j, c, count, lane, n)
			}
		}
		for k := range bucketSlots {
			if (c.tag(k) == 0) != (t.bucket(j).slot(k).Load() == 0) {
				return fmt.Errorf("slot %d of bucket %d disagrees with its tag", k, j)
			}
		}
	}
	return errors.Join(same("entries", int64(sh.count), count), same("mortal entries", int64(sh.mortal), mortals))
}
