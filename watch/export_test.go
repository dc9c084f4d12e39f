package watch

import "github.com/quarry-alloc/quarry"

// StartPoisoning is Start as it is on a platform with no signal handler.
func StartPoisoning(h *quarry.Heap, c Config) (*Watcher, error) { return start(h, c, true) }
