package pool

import (
	"runtime"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/lifetime"
)

// A pool rests while it has chunks and no live block in them. If it becomes unreachable then,
// its heir gives them back. Live blocks may outlast the pool, so otherwise nothing is freed.

// heir is reachable only from its pool, so its cleanup runs once the pool has gone.
type heir struct{ estate *estate }

// estate is what a cleanup is to free. It must not lead back to the pool.
type estate struct {
	parent  api.Allocator
	chunks  chunks
	resting bool
}

// rest lets the pool rest, if it can. The cleanup runs on a goroutine of the runtime's, so the
// parent must be known to allow that.
func (p *Pool) rest() {
	if p.small.live != 0 || p.small.current == nil {
		return
	}
	if p.heir == nil {
		if !lifetime.IsShared(p.parent) {
			return
		}
		p.heir = &heir{&estate{parent: p.parent}}
		runtime.AddCleanup(p.heir, (*estate).settle, p.heir.estate)
	}
	p.guard.Enter()
	p.heir.estate.chunks, p.heir.estate.resting = p.small, true
	runtime.KeepAlive(p.heir)
}

// wake ends a rest, if there is one.
func (p *Pool) wake() {
	if p.heir != nil && p.heir.estate.resting {
		p.heir.estate.resting = false
		runtime.KeepAlive(p.heir)
		p.guard.End()
	}
}

func (e *estate) settle() {
	if e.resting {
		e.chunks.rewind(e.parent)
		e.chunks.release(e.parent)
	}
}
