package bytecache

import "github.com/quarry-alloc/quarry/internal/base/mem"

// Listener is told of an entry that has been evicted, or has expired. It may keep key and value.
type Listener func(key string, value []byte, expired bool)

// removal is a copy of an entry, which waits with its writer until that has let go of every lock.
type removal struct {
	key     string
	value   []byte
	expired bool
}

// Listen sets the listener, which may be nil.
func (s *Store) Listen(f Listener) {
	if f == nil {
		s.listener.Store(nil)
	} else {
		s.listener.Store(&f)
	}
}

// noteRemoval counts an entry that the store removes of its own accord, before it is retired.
func (w *writer) noteRemoval(e entry, expired bool) {
	if expired {
		w.expirations.AddOwned(1)
	} else {
		w.evictions.AddOwned(1)
	}
	if w.store.listener.Load() != nil {
		prefix, keyLen, valueLen := e.layout(e.header())
		both := make([]byte, keyLen+valueLen)
		mem.Copy(both, e.value(prefix, len(both)))
		w.removals = append(w.removals, removal{textOf(both[:keyLen]), both[keyLen:], expired})
	}
}

func (s *Store) tell(removals []removal) {
	for _, r := range removals {
		if f := s.listener.Load(); f != nil {
			(*f)(r.key, r.value, r.expired)
		}
	}
}
