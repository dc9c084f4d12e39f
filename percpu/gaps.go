package percpu

import (
	"math/bits"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/sizeclass"
)

// gaps is the free pages that one cache keeps for blocks too large for a slab. A
// stack for each class would need several spare blocks in each to be of use. Here a
// freed run joins its neighbours, and any size is cut from the gap that fits best.
//
// Each gap is on the list of the largest class that it can serve, or on list 0. The
// lists are rings of nodes, and node n is the head of list n. It is plain memory
// that its cache's user has to itself, and reset makes it ready.
type gaps struct {
	bytes    int    // in all the gaps
	nonEmpty uint64 // a bit for each list
	spare    nodeID // the first unused node, linked by next
	count    int    // of gaps
	used     nodeID // the nodes from here on have not been used since reset
	nodes    [maxNodes]gap
	// The gap that last started or ended at a page. Pages share an element, so it is
	// a hint. A wrong one only leaves two neighbours apart.
	edges [1 << 16]nodeID
}

type nodeID uint16

const maxNodes = 1024

type gap struct {
	start, end mem.Addr // both 0 in a head or an unused node
	region     mem.Addr
	prev, next nodeID
	list       nodeID
}

const gapLists = nodeID(mem.CachedClasses-mem.SlabClasses) + 1

// listOf returns the list for a class. Of two classes with as many pages, only the
// larger has one.
func listOf(class mem.Class) nodeID {
	const sharing = 8 // classes from 18 to 32 KiB, of which every other is whole pages
	n := nodeID(class - mem.SlabClasses)
	if n < sharing {
		n |= 1
	}
	return n + 1
}

// listFor has the list for a gap of each number of pages. The last is for any more.
var listFor = func() (lists [mem.MaxCachedSize/mem.PageSize + 1]nodeID) {
	for class := mem.SlabClasses; class < mem.CachedClasses; class++ {
		for pages := int(mem.PagesFor(sizeclass.Size(class))); pages < len(lists); pages++ {
			lists[pages] = listOf(class)
		}
	}
	return lists
}()

// reset readies gaps that are new or empty.
func (g *gaps) reset() {
	g.spare, g.used = 0, gapLists
	for id := range gapLists {
		g.nodes[id] = gap{prev: id, next: id}
	}
}

// spareNodes returns how many more gaps there is room for.
func (g *gaps) spareNodes() int { return maxNodes - int(gapLists) - g.count }

func (g *gaps) node(id nodeID) *gap { return &g.nodes[id%maxNodes] }

func (g *gaps) edge(a mem.Addr) *nodeID { return &g.edges[a/mem.PageSize%mem.Addr(len(g.edges))] }

func (g *gaps) link(id nodeID) {
	n := g.node(id)
	list := listFor[min((n.end-n.start)/mem.PageSize, mem.Addr(len(listFor)-1))]
	head := g.node(list)
	n.prev, n.next, n.list = list, head.next, list
	g.node(head.next).prev, head.next = id, id
	g.nonEmpty |= 1 << (list & 63)
}

func (g *gaps) unlink(n *gap) {
	g.node(n.prev).next, g.node(n.next).prev = n.next, n.prev
	var last uint64
	if n.prev == n.next { // both are the head
		last = 1
	}
	g.nonEmpty &^= last << (n.list & 63)
}

// drop puts an unlinked node out of use.
func (g *gaps) drop(id nodeID) {
	n := g.node(id)
	n.start, n.end, n.next, g.spare = 0, 0, g.spare, id
	g.count--
}

// listsFor returns a bit for each list that has a gap for a class, from the class's
// own list up.
func (g *gaps) listsFor(class mem.Class) uint64 { return g.nonEmpty >> (listOf(class) & 63) }

// cut takes pages from the smallest gap for a class, of which there must be one.
func (g *gaps) cut(class mem.Class, pages mem.Pages) span.Run {
	least := listOf(class) & 63
	id := g.nodes[least+nodeID(bits.TrailingZeros64(g.nonEmpty>>least))].next
	n := g.node(id)
	run := span.Run{Region: mem.At[span.Region](n.region), Start: n.start, Pages: pages}
	g.unlink(n)
	g.bytes -= pages.Bytes()
	if n.start = n.start.Add(pages.Bytes()); n.start == n.end {
		g.drop(id)
	} else {
		*g.edge(n.start) = id
		g.link(id)
	}
	return run
}

// add takes in a run. There must be a spare node. Regions never touch, so whatever
// touches the run is in the same one.
func (g *gaps) add(run span.Run) {
	start, end := run.Start, run.Start.Add(run.Pages.Bytes())
	g.bytes += run.Pages.Bytes()
	if id := *g.edge(start); g.node(id).end == start {
		start = g.node(id).start
		g.unlink(g.node(id))
		g.drop(id)
	}
	if id := *g.edge(end); g.node(id).start == end {
		end = g.node(id).end
		g.unlink(g.node(id))
		g.drop(id)
	}
	if g.count++; g.spare == 0 {
		g.spare, g.node(g.used).next = g.used, 0
		g.used++
	}
	id := g.spare
	n := g.node(id)
	g.spare, n.start, n.end, n.region = n.next, start, end, mem.AddrOf(run.Region)
	*g.edge(start), *g.edge(end) = id, id
	g.link(id)
}

// take removes a whole gap.
func (g *gaps) take(id nodeID) span.Run {
	run := g.node(id).run()
	g.bytes -= run.Pages.Bytes()
	g.unlink(g.node(id))
	g.drop(id)
	return run
}

// takeAny removes some gap. There must be one.
func (g *gaps) takeAny() span.Run { return g.take(g.nodes[bits.TrailingZeros64(g.nonEmpty)].next) }

func (n *gap) run() span.Run {
	return span.Run{Region: mem.At[span.Region](n.region), Start: n.start, Pages: mem.PagesFor(int(n.end - n.start))}
}
