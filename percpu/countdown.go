package percpu

// A profile sample falls due by the bytes that a P allocates. The fast path counts them down, and
// leaves the call that would reach 0 to the slow path.

const longestCountdown = 1 << 59

// Spend counts an allocation of size bytes that the fast path did not, and
// reports whether the profiler wants it.
func (t *Table) Spend(size int) (sample bool) {
	c := t.cache(Pin())
	defer Unpin()
	if c == nil {
		return t.gap() <= int64(size) // gaps have no memory, so a fresh one is as good
	}
	if c.countdown == 0 { // the cache is new
		c.countdown = t.gap()
	}
	if c.countdown -= int64(size); c.countdown > 0 {
		return false
	}
	c.countdown = t.gap()
	return t.profile != nil
}

func (t *Table) gap() int64 {
	if t.profile == nil {
		return longestCountdown
	}
	return min(t.profile.Gap(), longestCountdown)
}
