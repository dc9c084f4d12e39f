package percpu

// A sample falls due by the bytes that a P allocates. The fast path counts them down, and leaves
// the call that would reach 0 to the slow path. A cache that is empty, or due to be, draws afresh.

// Spend counts an allocation of size bytes that the fast path did not, and says what it is sampled for.
func (t *Table) Spend(size int) (profiled, watched bool) {
	defer Unpin()
	if c := t.cache(Pin()); c != nil && c.gate.Load() == gateOpen && c.granted.Load() != 0 {
		return t.Sampler.Spend(&c.countdown, size)
	}
	return t.Sampler.Spend(new(int64), size)
}

// Redraw has each P follow the sampler's rates from its next call on. It reports false if t is closed.
func (t *Table) Redraw() bool {
	call, ok := t.Begin()
	if ok {
		defer call.End()
		for _, c := range t.all {
			c.gate.CAS(gateOpen, gateAsked)
		}
	}
	return ok
}
