package checked

import (
	"errors"
	"fmt"
	"math"
	"os"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/misuse/protect"
)

// guarded gives each block a mapping in which only the block's own pages can be
// touched, with the block at their end.
type guarded struct{}

var (
	pageSize = os.Getpagesize()

	guardedBlocks atomic.Int64 // in the whole process, those in quarantine too

	// maxGuardedBlocks leaves the Go runtime a quarter of the mappings that
	// Linux allows a process, since running out is fatal to it. A block takes two.
	maxGuardedBlocks = sync.OnceValue(func() int64 {
		text, _ := os.ReadFile("/proc/sys/vm/max_map_count")
		limit, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64)
		if err != nil {
			return math.MaxInt64
		}
		return limit * 3 / 8
	})
)

func (guarded) goodSize(size, align int) int {
	unit := min(align, pageSize)
	if size > math.MaxInt-unit {
		return math.MaxInt
	}
	return mem.RoundUp(size, unit)
}

func (g guarded) obtain(size, align int) (e extent, err error) {
	if guardedBlocks.Add(1) > maxGuardedBlocks() {
		err = fmt.Errorf("vm.max_map_count leaves room for %d guarded blocks", maxGuardedBlocks())
	} else if e, err = mapGuarded(g.goodSize(size, align), max(align, pageSize)); err == nil {
		return e, nil
	}
	guardedBlocks.Add(-1)
	if errors.Is(err, errors.ErrUnsupported) {
		return e, fmt.Errorf("checked: guard pages on this platform: %w", err)
	}
	return e, fmt.Errorf("%w: %d bytes with a guard page: %w", quarry.ErrOutOfMemory, size, err)
}

// mapGuarded maps a block whose pages start at a multiple of align.
func mapGuarded(usable, align int) (extent, error) {
	if usable > math.MaxInt/4*3-align {
		return extent{}, errors.New("that is too much of the address space")
	}
	open := mem.RoundUp(usable, pageSize)
	whole, err := protect.Reserve(open + align) // what alignment leaves over is at least the guard
	if err != nil {
		return extent{}, err
	}
	end := aligned.Skip(mem.Start(whole), mem.Size(align)) + open
	if err := protect.Allow(whole[end-open : end]); err != nil {
		return extent{}, errors.Join(err, protect.Release(whole))
	}
	return extent{whole: whole, block: whole[end-usable : end : end]}, nil
}

// A failure of seal or release loses only a check or some address space.
func (guarded) seal(e extent) { _ = protect.Deny(e.whole) }

func (guarded) written(extent) int { return -1 }

func (guarded) release(e extent) {
	if protect.Release(e.whole) == nil {
		guardedBlocks.Add(-1)
	}
}

// Watch calls f. If f touches a guard page or a freed block of an allocator
// with [GuardPages], f is abandoned there as if by a panic, and the fault is
// reported with the stack of the access. Outside Watch, and on goroutines that f
// starts, such a fault ends the program with Go's own trace.
func (a *Allocator) Watch(f func()) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		p := recover()
		if p == nil {
			return
		}
		if fault, ok := p.(memoryFault); ok {
			addr := mem.Addr(fault.Addr())
			if r, ok := a.ledger.around(addr); ok {
				kind := Overrun
				if r.state != live {
					kind = UseAfterFree
				}
				// The frames of f are still on the stack, under this call.
				a.report(r.describe(kind, r.offsetOf(addr), "Watch", caller()))
				return
			}
		}
		panic(p)
	}()
	f()
}

// memoryFault is the panic that [debug.SetPanicOnFault] asks for.
type memoryFault interface{ Addr() uintptr }

func (guarded) relocate(e extent) (extent, bool) { return e, false }
