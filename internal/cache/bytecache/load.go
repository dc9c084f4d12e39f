package bytecache

// Load is a value on its way from the source. If its key is set, deleted or cleared
// meanwhile, the value may be older than that change, and so is not stored.
type Load struct {
	key       string
	forget    func(key string)
	overtaken bool
	next      *Load // in its shard
}

func (s *Store) shardOf(key string) *shard { return &s.shards[s.hasher.of(key).shard(len(s.shards))] }

// BeginLoad registers a load, until [Store.EndLoad]. forget is called once, under a lock,
// when a call that begins later must no longer share the load's result.
func (s *Store) BeginLoad(key string, forget func(key string)) *Load {
	sh := s.shardOf(key)
	sh.Lock()
	defer sh.Unlock()
	sh.loads = &Load{key: key, forget: forget, next: sh.loads}
	return sh.loads
}

// EndLoad ends what BeginLoad began.
func (s *Store) EndLoad(l *Load) {
	sh := s.shardOf(l.key)
	sh.Lock()
	defer sh.Unlock()
	sh.overtakeIf(func(other *Load) bool { return other == l })
}

func (sh *shard) overtake(key string) {
	if sh.loads != nil {
		sh.overtakeIf(func(l *Load) bool { return l.key == key })
	}
}

func (sh *shard) overtakeAll() { sh.overtakeIf(func(*Load) bool { return true }) }

func (sh *shard) overtakeIf(chosen func(*Load) bool) {
	for link := &sh.loads; *link != nil; {
		if l := *link; chosen(l) {
			*link, l.overtaken = l.next, true
			l.forget(l.key)
		} else {
			link = &l.next
		}
	}
}
