package slab

import "github.com/quarry-alloc/quarry/internal/base/mem"

// state packs all that other goroutines than the holder decide by.
//
//	bits  0 to 15   blocks that are out, whether live or cached
//	bits 16 to 31   blocks that are hollow
//	bits 32 to 39   class
//	bits 40 to 42   status
//	bit  43         anchored
//
// The class is there so that a CAS made on a stale hint cannot take a slab of
// another class that has since reused the descriptor.
type state uint64

const (
	dead   state = iota << 40 // no slab here; the whole state is 0
	held                      // one goroutine may take blocks
	listed                    // has blocks that are ready for use, and is in the index
	bare                      // has only hollow ones to give, and is in the index
	full

	statusMask state = 7 << 40
	anchored   state = 1 << 43 // some block has been
	oneHollow        = 1 << 16
	classShift       = 32
)

func (s state) status() state    { return s & statusMask }
func (s state) class() mem.Class { return mem.Class(s >> classShift) }
func (s state) out() int         { return int(uint16(s)) }
func (s state) hollow() int      { return int(uint16(s / oneHollow)) }

func (s state) with(status state) state { return s&^statusMask | status }

// atRest returns s with the status that its counts call for when nobody holds it.
func (s state) atRest() state {
	switch {
	case s.out() == 0:
		return dead
	case s.out()+s.hollow() < shapes[s.class()].capacity:
		return s.with(listed)
	case s.hollow() > 0:
		return s.with(bare)
	}
	return s.with(full)
}
