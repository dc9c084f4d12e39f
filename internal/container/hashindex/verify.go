package hashindex

import "fmt"

// Cap returns the number of slots in all the tables.
func (x *Index[S]) Cap() (slots int) {
	for range x.tables() {
		slots += int(x.Mask+1) * GroupSlots
	}
	return slots
}

// Verify checks the invariants stated on [Index] and [Group], and that a probe reaches every key.
// It is for tests.
func (x *Index[S]) Verify() error {
	if x.dir != nil && len(x.dir) != 1<<x.depth {
		return fmt.Errorf("a directory of depth %d has %d entries", x.depth, len(x.dir))
	}
	total := 0
	for head := 0; head < len(x.dir); head += 1 << x.dir[head].span {
		if problem := x.verifyTable(head); problem != "" {
			return fmt.Errorf("the table at entry %d %s", head, problem)
		}
		total += x.count(x.dir[head].groups)
	}
	if total != x.Len {
		return fmt.Errorf("the tables have %d keys, and Len is %d", total, x.Len)
	}
	return nil
}

func (x *Index[S]) verifyTable(head int) (problem string) {
	t, used := x.dir[head], 0
	if head%(1<<t.span) != 0 {
		return "is not aligned"
	}
	for _, other := range x.dir[head:][:1<<t.span] {
		if other.groups != t.groups || other.span != t.span {
			return "has entries that disagree"
		}
	}
	for n := range x.Mask + 1 {
		g := GroupAt[S](t.groups, n)
		if g.Tags.Empty() != 0 && g.Tags.deleted() != 0 {
			return "has a group with both empty and deleted slots"
		}
		used += GroupSlots - g.Tags.Empty().count()
		for full := g.Tags.full(); full != 0; full = full.Rest() {
			h := x.keys.HashSlot(&g.Slots[full.First()])
			if x.head(h) != head || h.Tag() != Tag(g.Tags>>(8*full.First())) {
				return "has a key of another table, or under the wrong tag"
			}
			for p := h.Probe(x.Mask); p.Group != n; p = p.Next() {
				if GroupAt[S](t.groups, p.Group).Tags.Empty() != 0 {
					return "has a key that no probe reaches"
				}
			}
		}
	}
	if used+int(t.room) != int(x.load()) {
		return "has miscounted its room"
	}
	return ""
}
