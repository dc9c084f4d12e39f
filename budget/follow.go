package budget

import "time"

const rereadAfter = time.Second

// Follow calls f with the total before it returns, and again whenever that changes, until
// [Budget.Stop]. Use it to keep a heap's limit in step, by [quarry.Heap.SetLimit], or a cache's
// size, by its SetMaxBytes. Each call of Follow adds a function. It does nothing if f is nil.
//
// The later calls come one at a time, on a goroutine of their own, and may use the budget. One
// that is slow misses all changes but the latest. Stop does not wait for a call that has begun.
func (b *Budget) Follow(f func(total int64)) {
	if f == nil {
		return
	}
	changed := make(chan struct{}, 1)
	b.mu.Lock()
	b.followers = append(b.followers, changed)
	b.mu.Unlock()
	told := b.Total()
	f(told)
	go func() {
		for {
			select {
			case <-b.stop:
				return
			case <-changed:
			}
			if total := b.Total(); total != told && !b.isStopped() {
				told = total
				f(total)
			}
		}
	}()
}

func (b *Budget) isStopped() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.stopped
}

// reread takes the total from the cgroup again. A limit that has been lifted leaves it as it is,
// since a program with GOGC=off would then never collect.
func (b *Budget) reread() {
	total, err := detect(unlimited, b.cgroups)
	if err != nil || b.total.Swap(total) == total {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, changed := range b.followers {
		select {
		case changed <- struct{}{}:
		default:
		}
	}
}
