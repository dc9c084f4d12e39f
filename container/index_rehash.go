package container

import "github.com/quarry-alloc/quarry/internal/base/mem"

// place copies s into a table that has room and no deleted slots.
func (x *index[S]) place(groups mem.Addr, h hash, s *S) {
	g, i := x.vacancy(groups, h)
	g.tags.set(i, h.tag())
	g.slots[i] = *s
}

// rehash rebuilds a table where it stands, without its deleted slots. Keys whose
// hash has bit set go to the empty table sibling; with bit 0, none do. It
// returns the room then left in each.
func (x *index[S]) rehash(groups, sibling mem.Addr, bit hash) (room, siblingRoom uint16) {
	x.detach(groups)
	room, siblingRoom = x.load(), x.load()
	for n := range x.mask + 1 {
		g := groupAt[S](groups, n)
		// Sort the slots without branching on their hashes: such a branch is
		// wrong half the time, and would keep the loads of keys from overlapping.
		var hashes [groupSlots]hash
		var leaving, displaced slotSet
		full := g.tags.full()
		for set := full; set != 0; set = set.rest() {
			i, slot := set.first(), set&-set
			h := x.keys.hashSlot(&g.slots[i])
			hashes[i] = h
			if h&bit != 0 {
				leaving |= slot
			}
			if h.probe(x.mask).group != n {
				displaced |= slot
			}
		}
		for set := leaving; set != 0; set = set.rest() {
			i := set.first()
			x.place(sibling, hashes[i], &g.slots[i])
		}
		staying := full &^ leaving
		displaced &= staying
		g.tags = g.tags&tags((staying&^displaced)>>7*0xff) | tags(displaced>>7)*tags(tagDeleted)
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
func (x *index[S]) settle(groups mem.Addr) {
	for n := range x.mask + 1 {
		g := groupAt[S](groups, n)
		for waiting := g.tags.deleted(); waiting != 0; waiting = g.tags.deleted() {
			i := waiting.first()
			h := x.keys.hashSlot(&g.slots[i])
			to, j := x.vacancy(groups, h)
			switch empty := to.tags.empty(); {
			case to == g:
				j = i
			case empty != 0:
				j = empty.first()
				to.slots[j] = g.slots[i]
				g.tags.set(i, tagEmpty)
			default:
				to.slots[j], g.slots[i] = g.slots[i], to.slots[j]
			}
			to.tags.set(j, h.tag())
		}
	}
}
