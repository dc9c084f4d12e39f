package bytecache

import (
	"context"
	"strings"
	"time"
)

// Load is a value on its way from the source. If its key is set, deleted or cleared
// meanwhile, the value may be older than that change, and so is not stored.
type Load struct {
	Key    string
	Done   chan struct{} // closed once Result is set
	Result LoadResult

	// The shard's lock covers these.
	waiters   int
	cancel    context.CancelFunc // nil if it cannot be
	abandoned bool               // all that waited have left, and no other may join
	overtaken bool               // it is no longer in the list
	next      *Load              // in its shard
}

// LoadResult is not to be changed, since all the waiting calls copy it.
type LoadResult struct {
	Value    []byte // nil only if there is none
	Err      error
	Panicked bool // with Err
}

func (s *Store) shardOf(key string) *shard { return &s.shards[s.hasher.of(key).shard(len(s.shards))] }

// JoinLoad waits in the load of key that is under way, or else in a new one that the caller must run
// and end. It returns nil if the key has a value after all. The result of a load that has stored one is
// not shared, because it could expire before another call joins.
func (s *Store) JoinLoad(key string, cancel context.CancelFunc) (l *Load, isNew bool) {
	sh := s.shardOf(key)
	sh.Lock()
	defer sh.Unlock()
	if _, present := s.TTL(key); present {
		return nil, false
	}
	if l = sh.loadOf(key); l == nil {
		l, isNew = sh.beginLoad(key, cancel), true
	}
	l.waiters++
	return l, isNew
}

// IsLoading reports whether a call could join a load of key.
func (s *Store) IsLoading(key string) bool {
	sh := s.shardOf(key)
	sh.Lock()
	defer sh.Unlock()
	return sh.loadOf(key) != nil
}

// BeginRefresh returns a new load that nobody waits in, or nil if key is being loaded, or has no value
// with less life left than ahead.
func (s *Store) BeginRefresh(key string, ahead time.Duration, cancel context.CancelFunc) *Load {
	sh := s.shardOf(key)
	sh.Lock()
	defer sh.Unlock()
	if left, _ := s.TTL(key); left == 0 || left >= ahead || sh.loadOf(key) != nil {
		return nil
	}
	return sh.beginLoad(key, cancel)
}

func (sh *shard) loadOf(key string) *Load {
	l := sh.loads
	for l != nil && (l.abandoned || l.Key != key) {
		l = l.next
	}
	return l
}

func (sh *shard) beginLoad(key string, cancel context.CancelFunc) *Load {
	sh.loads = &Load{Key: strings.Clone(key), Done: make(chan struct{}), cancel: cancel, next: sh.loads}
	return sh.loads
}

// LeaveLoad ends the wait of a call that gives up, and reports false if it is too late for that. The last
// to leave cancels the load, whose value is stored even so if it comes.
func (s *Store) LeaveLoad(l *Load) bool {
	sh := s.shardOf(l.Key)
	sh.Lock()
	left := l.waiters > 0
	last := l.waiters == 1
	if left {
		l.waiters, l.abandoned = l.waiters-1, last
	}
	if sh.Unlock(); last && l.cancel != nil {
		l.cancel()
	}
	return left
}

// EndLoad gives the waiting calls their result, and reports whether there are any.
func (s *Store) EndLoad(l *Load, result LoadResult) (awaited bool) {
	sh := s.shardOf(l.Key)
	sh.Lock()
	defer sh.Unlock()
	sh.overtakeIf(func(other *Load) bool { return other == l })
	awaited, l.waiters, l.Result = l.waiters > 0, 0, result
	close(l.Done)
	return awaited
}

func (sh *shard) overtake(key string) {
	if sh.loads != nil {
		sh.overtakeIf(func(l *Load) bool { return l.Key == key })
	}
}

func (sh *shard) overtakeAll() { sh.overtakeIf(func(*Load) bool { return true }) }

func (sh *shard) overtakeIf(chosen func(*Load) bool) {
	for link := &sh.loads; *link != nil; {
		if l := *link; chosen(l) {
			*link, l.overtaken = l.next, true
		} else {
			link = &l.next
		}
	}
}
