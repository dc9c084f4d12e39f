package slab

import (
	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// While a goroutine moves blocks between a cache and the slabs, it has those
// blocks, and maybe the only slab with room, where no other can find them. That
// costs the others nothing until the heap is at its limit. So a heap with a limit
// counts the moves of each class, and a call refuses only if none overlapped its
// last try, or if it has run out of tries.

// Moves has the number of moves under way in its low half, and in its high half
// the number that have ended with any block moved.
type Moves uint64

const oneMoved = 1 << 32

// BeginMove returns what to pass to EndMove.
func (st *Store) BeginMove(class mem.Class) *atom.Word {
	if !st.space.HasLimit() {
		return nil
	}
	st.moves[class].Add(1)
	return &st.moves[class]
}

// EndMove ends a move, and is told whether any block may have changed hands.
func (st *Store) EndMove(moves *atom.Word, moved bool) {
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
func (st *Store) AwaitMoves(class mem.Class, seen *Moves, patience *atom.Patience) bool {
	for {
		now := Moves(st.moves[class].Load())
		moved, busy := now/oneMoved != *seen/oneMoved, now%oneMoved != 0
		// Even if some have moved, one that has lost its P needs a turn to finish.
		if !busy || !patience.Pause() || moved {
			*seen = now
			return moved
		}
	}
}
