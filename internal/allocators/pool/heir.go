package pool

import (
	"runtime"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/misuse/lifetime"
)

// An heir gives a pool's chunks back once the pool is unreachable, unless they have live blocks,
// which may outlast it. Only the pool refers to its heir, so a call that makes the count of blocks
// rise must keep the pool alive until it has.
type heir struct{ _ *byte } // with a pointer, it shares its memory with no other object

// estate must not lead back to the pool.
type estate struct {
	parent api.Allocator
	chunks *chunks
}

// appointHeir is called when the pool may be left with chunks and no live block. A pool that is
// only ever closed never pays for it.
func (p *Pool) appointHeir() {
	// The cleanup runs on a goroutine of the runtime's, so the parent must allow that.
	if p.heir == nil && p.small.current != nil {
		if p.heir = new(heir); lifetime.IsShared(p.parent) {
			runtime.AddCleanup(p.heir, estate.settle, estate{p.parent, p.small})
		}
	}
}

func (e estate) settle() {
	if e.chunks.live == 0 {
		lifetime.Of(e.parent).Prolong(func() {
			e.chunks.rewind(e.parent)
			e.chunks.release(e.parent)
		})
	}
}
