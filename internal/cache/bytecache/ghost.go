package bytecache

import "github.com/quarry-alloc/quarry/internal/cache/eviction"

// ghost is the position and the history of an evicted key, or 0. Another key with the
// same position may inherit the history, which costs only a little of the hit ratio.
type ghost uint32

func (g ghost) position() position        { return position(g >> eviction.Bits) }
func (g ghost) history() eviction.History { return eviction.History(g % (1 << eviction.Bits)) }

func ghostOf(p position, h eviction.History) ghost { return ghost(p)<<eviction.Bits | ghost(h) }

// remember adds a ghost, in place of the one in its bucket that ranks lowest.
func (t table) remember(g ghost, model *eviction.Model, now eviction.Tick) {
	ghosts := &t.notes(t.home(g.position())).ghosts
	lowest, rank := 0, ^eviction.Rank(0)
	for i, other := range ghosts {
		if other == 0 {
			lowest = i
			break
		}
		if r := model.Rank(other.history(), now); r < rank {
			lowest, rank = i, r
		}
	}
	ghosts[lowest] = g
}

// recall returns the history for a key that is being added, and takes away its ghost.
func (w *writer) recall(t table, p position, now eviction.Tick) eviction.History {
	ghosts := &t.notes(t.home(p)).ghosts
	w.arrivals++
	for i, g := range ghosts {
		if g.position() == p && g != 0 {
			if ghosts[i] = 0; g.history().IsNew() {
				w.arrivals -= 2
			}
			return w.judge.Hit(g.history(), now)
		}
	}
	return eviction.Begin(now)
}

// passGhosts counts one of a bucket's ghosts, a different one in each lap, for all of them.
func (n *notes) passGhosts(tally *eviction.Tally, now eviction.Tick) {
	if g := &n.ghosts[now%bucketGhosts]; *g != 0 {
		tally.Pass(g.history(), now, bucketGhosts)
		*g = ghostOf(g.position(), g.history().Kept(now))
	}
}
