package atom

import (
	"runtime"
	"time"

	"github.com/quarry-alloc/quarry/internal/base/hook"
)

// Patience bounds the time that one call spends waiting for other goroutines,
// so that a stalled one cannot stall it too. The zero value is fresh.
type Patience struct{ pauses int }

// Await pauses until done reports true, however long that takes.
func Await(done func() bool) {
	for patience := (Patience{}); !done(); {
		if !patience.Pause() {
			time.Sleep(time.Millisecond)
		}
	}
}

// Pause lets other goroutines run, and reports false once patience has run
// out: after 64 yields and 100 sleeps of a millisecond.
func (p *Patience) Pause() bool {
	const yields, sleeps, hookedYields = 64, 100, 8
	p.pauses++
	switch {
	case p.pauses > yields+sleeps:
		return false
	case hook.Enabled && hook.Yield != nil:
		if !hook.Yield() {
			p.pauses--
		}
		return p.pauses <= hookedYields
	case p.pauses <= yields:
		runtime.Gosched()
	default:
		time.Sleep(time.Millisecond)
	}
	return true
}
