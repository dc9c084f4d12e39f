//go:build quarryhooks

package bytecache

// PackSlab tries to empty one slab, and reports whether it did.
func (s *Store) PackSlab() (done bool) {
	s.withWriter(func(w *writer) {
		s.packer.Lock()
		defer s.packer.Unlock()
		done = w.packSlab() == emptied
	})
	return done
}
