package hashindex

import "github.com/quarry-alloc/quarry/internal/base/mem"

// place copies s into a table that has room and no deleted slots.
func (x *Index[S]) place(groups mem.Addr, h Hash, s *S) {
	g, i := x.vacancy(groups, h)
	g.Tags.set(i, h.Tag())
	g.Slots[i] = *s
}

// rehash rebuilds a table where it stands, without its deleted slots. Keys whose
// hash has bit set go to the empty table sibling; with bit 0, none do. It
// returns the room then left in each.
func (x *Index[S]) rehash(groups, sibling mem.Addr, bit Hash) (room, siblingRoom uint16) {
	x.detach(groups)
	room, siblingRoom = x.load(), x.load()
	for n := range x.Mask + 1 {
		g := GroupAt[S](groups, n)
		// Sort the slots without branching on their hashes: such a branch is
		// wrong half the time, and would keep the loads of keys from overlapping.
		var hashes [GroupSlots]Hash
		var leaving, displaced SlotSet
		full := g.Tags.full()
		for set := full; set != 0; set = set.Rest() {
			i, slot := set.First(), set&-set
			h := x.keys.HashSlot(&g.Slots[i])
			hashes[i] = h
			if h&bit != 0 {
				leaving |= slot
			}
			if h.Probe(x.Mask).Group != n {
				displaced |= slot
			}
		}
		for set := leaving; set != 0; set = set.Rest() {
			i := set.First()
			x.place(sibling, hashes[i], &g.Slots[i])
		}
		staying := full &^ leaving
		displaced &= staying
		g.Tags = g.Tags&Tags((staying&^displaced)>>7*0xff) | Tags(displaced>>7)*Tags(tagDeleted)
		room -= uint16(staying.count())
		siblingRoom -= uint16(leaving.count())
	}
	x.settle(groups)
	return room, siblingRoom
}

// settle finishes a rehash. Keys in the first group of their path are already
// where they belong. Each of the others is in a slot tagged as deleted, and now
// takes the first vacancy on its path. If another such key is waiting there, the
// two trade places. Full slots are never vacated here, so no path gets cut.
func (x *Index[S]) settle(groups mem.Addr) {
	for n := range x.Mask + 1 {
		g := GroupAt[S](groups, n)
		for waiting := g.Tags.deleted(); waiting != 0; waiting = g.Tags.deleted() {
			i := waiting.First()
			h := x.keys.HashSlot(&g.Slots[i])
			to, j := x.vacancy(groups, h)
			switch empty := to.Tags.Empty(); {
			case to == g:
				j = i
			case empty != 0:
				j = empty.First()
				to.Slots[j] = g.Slots[i]
				g.Tags.set(i, tagEmpty)
			default:
				to.Slots[j], g.Slots[i] = g.Slots[i], to.Slots[j]
			}
			to.Tags.set(j, h.Tag())
		}
	}
}
