package bytecache

// remove takes the entry with this hash and place out of a locked shard.
func (w *writer) remove(sh *shard, t table, h hash, at place) {
	w.retireEntry(sh, w.unlink(sh, t, h, at))
}

// unlink is remove, but leaves the entry for the caller to retire.
func (w *writer) unlink(sh *shard, t table, h hash, at place) entry {
	e := slot(t.at(at).Load()).entry()
	t.remove(h, at)
	sh.count--
	w.entries.AddOwned(-1)
	return e
}

func (w *writer) retireEntry(sh *shard, e entry) {
	if e.header()&mortal != 0 {
		if sh.mortal--; sh.mortal == 0 {
			sh.due.Store(uint64(notDue))
		}
	}
	w.retire(w.store.entryBlock(e))
}

// Delete removes key, and reports whether it had a value that had not expired.
func (s *Store) Delete(key string) (live bool) {
	w := s.writer()
	if w == nil {
		return false
	}
	defer w.done()
	h := s.hasher.of(key)
	i := h.shard(len(s.shards))
	sh := &s.shards[i]
	s.beforeChange()
	sh.Lock()
	defer sh.Unlock()
	sh.overtake(key)
	t := table(s.tables[i].Load())
	at, present := t.findKey(h, key)
	if !present {
		return false
	}
	e := w.unlink(sh, t, h, at)
	// The clock is read last: until the removal, a reader could find the key expired.
	if live = !s.hasExpired(e); !live {
		w.noteRemoval(e, true)
	}
	w.retireEntry(sh, e)
	w.shrinkAfterRemoval(i)
	return live
}

// Clear removes every key, a shard at a time.
func (s *Store) Clear() {
	s.beforeChange()
	for i := 0; i < len(s.shards) && s.withWriter(func(w *writer) { w.clear(i) }); {
		i++
	}
}

func (w *writer) clear(i int) {
	sh := &w.store.shards[i]
	sh.Lock()
	defer sh.Unlock()
	sh.overtakeAll()
	t := table(w.store.tables[i].Load())
	if t == 0 {
		return
	}
	w.store.tables[i].Store(0)
	for _, s := range t.slots {
		w.retireEntry(sh, s.entry())
	}
	w.entries.AddOwned(-int64(sh.count))
	sh.count = 0
	w.retire(w.store.tableBlock(t))
}
