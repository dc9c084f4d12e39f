package derived

import (
	"errors"
	"fmt"
	"math"

	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/misuse/lifetime"
	"github.com/quarry-alloc/quarry/realloc"
)

// absurdSize is more than an address space has room for. No source is asked
// for it, so none has to guard its own arithmetic against overflow.
const absurdSize = min(1<<47, math.MaxInt/4*3)

// derived is the allocator that [New] builds.
type derived struct {
	lifetime.Carrier
	source Funcs
	live   loans
}

func (d *derived) Alloc(size, align int) ([]byte, error) { return d.alloc(size, align, false) }

func (d *derived) AllocZeroed(size, align int) ([]byte, error) { return d.alloc(size, align, true) }

func (d *derived) GoodSize(size, align int) int {
	if _, err := aligned.Check(size, align); err != nil || size == 0 {
		return 0
	}
	if size >= absurdSize {
		return size
	}
	return min(max(d.source.GoodSize(size), size), absurdSize)
}

func (d *derived) alloc(size, align int, zero bool) ([]byte, error) {
	align, err := aligned.Check(size, align)
	if err != nil || size == 0 {
		return nil, err
	}
	l := loan{usable: d.GoodSize(size, align)}
	promised := d.source.Align
	if align > promised && d.source.AllocAligned != nil {
		promised = align
	}
	need := aligned.Padded(mem.Size(l.usable), mem.Size(align), mem.Size(promised))
	switch {
	case need >= absurdSize:
		err = errors.New("no address space is that large")
	case promised > d.source.Align:
		l.whole, err = d.source.AllocAligned(need, align)
	case zero && d.source.AllocZeroed != nil:
		l.whole, err = d.source.AllocZeroed(need)
		zero = false
	default:
		l.whole, err = d.source.Alloc(need)
	}
	if err != nil || l.whole == nil {
		return nil, sourceRefused(size, err)
	}
	if err := checkDelivery(l.whole, need, promised); err != nil {
		d.source.Free(l.whole)
		return nil, err
	}
	l.skip = aligned.Skip(mem.Start(l.whole), mem.Size(align))
	if zero {
		mem.Clear(l.block())
	}
	d.live.add(l)
	return l.block()[:size], nil
}

func sourceRefused(size int, err error) error {
	switch {
	case err == nil:
		return fmt.Errorf("%w: %d bytes", api.ErrOutOfMemory, size)
	case errors.Is(err, api.ErrOutOfMemory), errors.Is(err, api.ErrClosed):
		return err
	}
	return fmt.Errorf("%w: %d bytes: %w", api.ErrOutOfMemory, size, err)
}

// checkDelivery holds the source to its side of the contract.
func checkDelivery(b []byte, size, align int) error {
	if len(b) < size || aligned.Skip(mem.Start(b), mem.Size(align)) != 0 {
		return fmt.Errorf("quarry: Funcs returned %d bytes at %#x, for %d bytes aligned to %d",
			len(b), mem.Start(b), size, align)
	}
	return nil
}

func (d *derived) Free(b []byte) {
	if !d.live.isNil(b) {
		d.source.Free(d.live.remove(b).whole)
	}
}

func (d *derived) Resize(b []byte, size int) ([]byte, bool) {
	if d.live.isNil(b) {
		return b, false
	}
	l := d.live.find(b)
	if size > l.usable && size < absurdSize-l.skip && d.source.Resize != nil {
		usable := d.GoodSize(size, 0)
		if whole, ok := d.source.Resize(l.whole, l.skip+usable); ok {
			if mem.Start(whole) != mem.Start(l.whole) || len(whole) < l.skip+usable {
				panic(errors.New("quarry: Funcs.Resize succeeded, but moved the block or left it too short"))
			}
			l.whole, l.usable = whole, usable
			d.live.add(l)
		}
	}
	if size <= 0 || size > l.usable {
		return b, false
	}
	return l.block()[:size], true
}

func (d *derived) Realloc(b []byte, size, align int) ([]byte, error) {
	if d.live.isNil(b) {
		return d.Alloc(size, align)
	}
	l := d.live.find(b)
	align, err := aligned.Check(size, align)
	if err != nil {
		return b, err
	}
	if size == 0 {
		d.Free(b)
		return nil, nil
	}
	usable := d.GoodSize(size, align)
	wellPlaced := aligned.Skip(mem.Start(b), mem.Size(align)) == 0
	if wellPlaced && !realloc.WorthMoving(mem.Size(l.usable), mem.Size(usable)) {
		if resized, ok := d.Resize(b, size); ok {
			return resized, nil
		}
	}
	var moved []byte
	if d.source.Realloc != nil && l.skip == 0 && align <= d.source.Align && usable < absurdSize {
		moved, err = d.reallocAtSource(b, size, usable)
	} else if moved, err = d.Alloc(size, align); err == nil {
		mem.Copy(moved, b[:cap(b)])
		d.Free(b)
	}
	switch {
	case err == nil:
		return moved, nil
	case wellPlaced && size <= l.usable: // moving would only have saved memory
		return l.block()[:size], nil
	}
	return b, err
}

func (d *derived) reallocAtSource(b []byte, size, usable int) ([]byte, error) {
	// Once the source has moved the block it may give the old address to
	// another goroutine, so the record must be gone by then.
	old := d.live.remove(b)
	whole, err := d.source.Realloc(old.whole, usable)
	if err != nil || whole == nil {
		d.live.add(old)
		return nil, sourceRefused(size, err)
	}
	if err := checkDelivery(whole, usable, d.source.Align); err != nil {
		panic(err) // b is gone, so an error would leave the caller a dangling block
	}
	l := loan{whole: whole, usable: usable}
	d.live.add(l)
	return l.block()[:size], nil
}
