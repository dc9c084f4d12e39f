package percpu

import (
	"github.com/quarry-alloc/quarry/internal/atom"
	"github.com/quarry-alloc/quarry/internal/mem"
)

// While a goroutine moves blocks between a cache and the slabs, it has those
// blocks, and maybe the only slab with room, where no other can find them. That
// costs the others nothing until the heap is at its limit. So a heap with a limit
// counts the moves of each class, and a call refuses only if none overlapped its
// last try.

// Moves has the number of moves under way in its low half, and in its high half
// the number that have ended with any block moved.
type Moves uint64

const oneMoved = 1 << 32

// beginMove returns what to pass to endMove.
func (t *Table) beginMove(class mem.Class) *atom.Word {
	if !t.space.HasLimit() {
		return nil
	}
	t.moves[class].Add(1)
	return &t.moves[class]
}

func (t *Table) endMove(moves *atom.Word, moved bool) {
	switch {
	case moves == nil:
	case moved:
		moves.Add(oneMoved - 1)
	default:
		moves.Add(^uint64(0))
	}
}

// AwaitMoves reports whether any blocks of a class have moved since it stored
// *seen. If none has, it first waits for the moves under way, while patience lasts.
func (t *Table) AwaitMoves(class mem.Class, seen *Moves, patience *atom.Patience) bool {
	for {
		now := Moves(t.moves[class].Load())
		moved, busy := now/oneMoved != *seen/oneMoved, now%oneMoved != 0
		// Even if some have moved, one that has lost its P needs a turn to finish.
		if !busy || !patience.Pause() || moved {
			*seen = now
			return moved
		}
	}
}

// Relocate is [slab.Store.Relocate], as a move that others can wait for.
func (t *Table) Relocate(a mem.Addr, class mem.Class) mem.Addr {
	move := t.beginMove(class)
	a = t.store.Relocate(a, class)
	t.endMove(move, true) // it may have held a slab, if only to look at it
	return a
}
