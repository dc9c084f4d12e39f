package main

const (
	spans   = "TestInterleaveSpans"
	purges  = "TestInterleavePurges"
	huge    = "TestInterleaveHuge"
	slabs   = "TestInterleaveSlabs"
	caches  = "TestInterleaveCaches"
	limit   = "TestInterleaveLimit"
	hollows = "TestInterleaveHollows"
	moves   = "TestInterleaveRelocate"
	room    = "TestInterleaveRoom"
	resized = "TestInterleaveResized"
	stacks  = "TestInterleaveStacks"
	retires = "TestInterleaveReclaim"
	entries = "TestInterleaveByteCache"
	packing = "TestInterleavePacking"
	stalls  = "TestProgress$"
	failing = "TestFailingOS$"
)

// Most of these do no harm unless goroutines interleave, or the OS fails, in one
// particular way.
var bugs = []bug{
	{"claim-without-rollback", "internal/engine/span/bitmap.go", spans + "/rollback", []edit{
		{"if i > e.first() {", "if false {"}}},
	{"claim-by-store", "internal/engine/span/bitmap.go", spans + "/claim", []edit{
		{"if taken.CAS(old, old|mask) {", "if taken.Store(old | mask); true {"}}},
	{"hints-reset-before-release", "internal/engine/span/bitmap.go", spans + "/hints", []edit{
		{"\tr.resetHints(e)\n", ""},
		{"release(e extent) {\n", "release(e extent) {\nr.resetHints(e)\n"}}},
	{"hint-without-second-look", "internal/engine/span/hint.go", spans + "/hints", []edit{
		{"if p, ok = look(); !ok {", "if true {"}}},
	{"hint-recorded-by-store", "internal/engine/span/hint.go", spans + "/hints", []edit{
		{"h[w].CAS(watched|hintWatched, nextVersion(watched)|uint64(n))", "h[w].Store(nextVersion(watched) | uint64(n))"}}},
	{"hint-without-version", "internal/engine/span/hint.go", spans + "/ABA", []edit{
		{"&^(hintVersion-1) + hintVersion", "&^ (hintVersion - 1)"}}},
	{"hint-of-earlier-group-kept", "internal/engine/span/search.go", spans + "/hints-across", []edit{
		{"if from > 0 && !r.isTaken(from-1) {", "if false {"}}},
	{"region-published-by-store", "internal/engine/span/region.go", spans + "/region", []edit{
		{"if err == nil && !link.Publish(r) {", "if err == nil {\nlink.Store(r)\n} else if false {"}}},
	{"run-freed-twice", "internal/engine/span/pagemap.go", spans + "/double-free", []edit{
		{"return r[a>>LeafShift].Peek().tiles[slot(a)].entry.CAS(uint64(old), uint64(e))", "r.Unpark(a, e)\nreturn true"}}},

	{"purge-without-claim", "internal/engine/span/purge.go", purges, []edit{
		{"if !r.claim(e) {", "if r.isTaken(e.from) || r.isTaken(e.to-1) {"},
		{"defer r.release(e)", ""}}},
	{"descriptors-discarded-after-release", "internal/engine/span/purge.go", purges + "/discard", []edit{
		{"defer r.release(e)", "held := true\ndefer func() { if held { r.release(e) } }()"},
		{"s.OS.Discard(", "r.release(e)\nheld = false\ns.OS.Discard("}}},
	{"purge-ignores-OS-page-size", "internal/engine/span/purge.go", purges + "/64KiB", []edit{
		{"if width == 1 {", "if true {"}}},
	{"purge-assumed-to-zero", "internal/engine/span/run.go", purges + "/keeps", []edit{
		{"osmem.PurgeZeroes() ||", "osmem.PurgeZeroes() || true ||"}}},

	{"kept-block-taken-twice", "internal/engine/span/kept.go", huge, []edit{
		{"!h.state.CAS(recordKept, recordInUse):", "h.state.Swap(recordInUse) > recordKept:"}}},
	{"entry-cleared-after-remap", "internal/engine/span/huge.go", huge + "/remap", []edit{
		{"s.Map.Update(h.Start(), 0)", "start := h.Start()\ndefer func() { if start != h.Start() { s.Map.Update(start, 0) } }()"}}},

	{"carry-not-undone", "internal/engine/osmem/zero.go", "TestFailingOSWhileCarrying", []edit{
		{"back <= done;", "false;"}}},
	{"carry-charged-before-old-pages-go", "internal/engine/span/carry.go", resized + "/carry", []edit{
		{"\th.extent.Add(int64(credit))\n", ""},
		{"s.advise(h, false)", "h.extent.Add(int64(credit))"}}},
	{"idle-pages-kept-over-the-limit", "internal/engine/heap/heap.go", resized + "/lower", []edit{
		{"h.space.Release(h.space.Shortfall(0))", ""}}},
	{"limit-changed-under-a-charge", "internal/engine/heap/limit.go", resized + "/first", []edit{
		{"h.space.AwaitPurges(&room.patience)", ""}}},
	{"anchor-lost-in-a-move", "slab/anchor.go", moves + "/anchored", []edit{
		{"st.Anchor(b, class)", ""}}},

	// The class in a slab's state is the tag that guards against ABA.
	{"dropped-ABA-tag", "slab/slab.go", slabs + "/reuse", []edit{
		{"old.status() != status || old.class() != class", "old.status() != status"}}},
	{"slab-released-twice", "slab/store.go", slabs, []edit{
		{"st.settle(d, class, -freed, false)", `run := d.run(class)
			if d.state.Add(uint64(-freed)); state(d.state.Load()).out() == 0 && state(d.state.Load()).status() != held {
				d.state.Store(0)
				st.retire(d, class, run)
			} else {
				st.settle(d, class, 0, false)
			}`}}},
	{"count-lowered-before-bits-set", "slab/store.go", slabs, []edit{
		{"freed += bits.OnesCount64(d.free()[word].Set(mask))\n\tst.settle(d, class, -freed, false)",
			"st.settle(d, class, -freed-bits.OnesCount64(mask), false)\nd.free()[word].Set(mask)"}}},
	{"free-list-taken-by-store", "slab/slab.go", slabs + "/take", []edit{
		{"word.Clear(found &^ rest)", "word.Store(rest)"}}},
	{"free-list-cleared-after-release", "slab/slab.go", slabs + "/retire", []edit{
		{"\tclear(d.free()[:(d.carved+63)/64])\n", "defer func() { clear(d.free()[:(d.carved+63)/64]) }()\n"}}},
	{"index-summary-not-rechecked", "slab/index.go", slabs + "/index", []edit{
		{"if x.lines[line][row][i].Load() != 0 {", "if i < 0 {"}}},

	{"drain-without-waiting", "percpu/drain.go", caches, []edit{
		{"; c.awaitLeave(patience) {", "; true {"}}},
	{"drain-without-barrier", "percpu/drain.go", caches, []edit{
		{"if !t.sys.Barrier() {", "if false {"}}},
	{"gate-read-before-busy", "percpu/cache.go", caches, []edit{
		{"c.busy.Raise()\n\treturn c.gate.Load() == gateOpen", "open := c.gate.Load() == gateOpen\nc.busy.Raise()\nreturn open"}}},
	{"batch-stocked-where-there-is-no-room", "percpu/cache.go", caches + "/shared-P", []edit{
		{"n := min(len(blocks), c.vacant(class))", "n := min(len(blocks), c.room(class))"}}},
	{"sweeper-misses-wake-up", "internal/engine/heap/sweep.go", caches + "/sweeper-sleeps", []edit{
		{"!s.state.CAS(sweeperQuiet, sweeperAsleep)", "s.state.Swap(sweeperAsleep) == sweeperAsleep"}}},
	{"release-misses-slab-in-sweep", "internal/engine/heap/reclaim.go", caches + "/release-beside-sweep", []edit{
		{"h.space.AwaitPurges(&patience) //", "//"}}},
	{"close-without-waiting", "percpu/percpu.go", caches + "/close", []edit{
		{"\tawaitUnpin()\n", ""}}},

	{"limit-checked-then-added", "internal/base/atom/atom.go", limit, []edit{
		{"if c.CAS(old, old+n) {", "if c.Add(n); true {"}}},
	{"refusal-ignores-purge-under-way", "internal/engine/heap/reclaim.go", limit + "/no-false", []edit{
		{" || h.space.AwaitPurges(&r.patience)", ""}}},
	{"kept-block-hidden-from-reclaim", "internal/engine/span/kept.go", limit + "/of-kept", []edit{
		{"s.Purging(func() { // a block", "func(f func()) { f() }(func() { //"}}},

	{"hollow-without-hold", "slab/hollow.go", hollows + "/hollow-while-taking", []edit{
		{"if !d.hold(class, listed) {", "if state(d.state.Load()).status() != listed {"},
		{"st.settle(d, class, change, true)\n\t\t\t})", "st.settle(d, class, change, false)\n})"}}},
	{"marks-purged-before-slow-check", "slab/hollow.go", hollows + "/double-free", []edit{
		{"st.setHollow(d, class, hollow, hollow|free)", "defer st.setHollow(d, class, hollow, hollow|free)"}}},
	{"mark-trusted-without-second-look", "slab/hollow.go", hollows + "/size-of-freed", []edit{
		{"entry, same := st.reload(a, marks)", "same := true"}}},
	{"hollowing-hidden-from-reclaim", "slab/hollow.go", room + "/of-hollowing", []edit{
		{"st.space.Purging(func() { // whoever", "func(f func()) { f() }(func() { //"}}},
	{"hollow-list-cleared-by-store", "slab/hollow.go", hollows + "/hollow-while-taking", []edit{
		{"d.shortList.Clear(uint64(free))", "d.shortList.Store(d.shortList.Load() &^ uint64(free))"}}},
	{"hollow-ignores-OS-page-size", "internal/engine/span/hollow.go", hollows + "/64KiB", []edit{
		{"osmem.WholePages(run.Start.Add(from), to-from)", "mem.RoundUp(run.Start.Add(from), mem.PageSize), run.Start.Add(to)&^(mem.PageSize-1)"}}},
	{"hollow-record-outlives-slab", "slab/slab.go", hollows + "/retiring", []edit{
		{"\t\td.hollowPages.Store(0)\n", ""}}},
	{"huge-page-touched-after-release", "internal/engine/span/hugepages.go", hollows + "/huge-page", []edit{
		{"\tdefer r.release(e)\n", ""},
		{"s.pace(s.OS.FaultHugePage(run.Start))", "r.release(e)\n*mem.At[byte](run.Start) = 0"}}},
	{"relocated-block-freed-before-copy", "slab/relocate.go", moves + "/reuse", []edit{
		{"to.CopyFrom(a, shapes[class].size)", "first := *mem.At[uint64](a)\ndefer func() { to.CopyFrom(a, shapes[class].size); *mem.At[uint64](to) = first }()"}}},
	{"relocation-keeps-second-slab", "slab/relocate.go", moves + "/two", []edit{
		{"st.settle(second, class, 0, true)", "st.settle(second, class, 0, false)"}}},
	{"refusal-ignores-held-slab", "internal/engine/heap/reclaim.go", room + "/held-slab", []edit{
		{"r.barren > 0 && r.class != 0", "r.barren < 0 && r.class != 0"}}},
	{"relocation-hidden-from-reclaim", "slab/relocate.go", room + "/relocation", []edit{
		{"defer st.EndMove(st.BeginMove(class), true)", ""}}},

	{"popped-by-store", "percpu/stacks.go", stacks + "/last-run", []edit{
		{"a = *s.slot(class, old.end()-1); s.tops[class-binClasses].CAS(uint64(old), uint64(old.counted()-pushed)) {",
			"a = *s.slot(class, old.end()-1); true {\ns.tops[class-binClasses].Store(uint64(old.counted() - pushed))"}}},
	{"stolen-by-store", "percpu/stacks.go", stacks + "/last-of-a-slab", []edit{
		{"n == 0 || s.tops[class-binClasses].CAS(uint64(old), uint64(next)) {", "true {\ns.tops[class-binClasses].Store(uint64(next))"}}},
	{"pop-not-counted", "percpu/stacks.go", stacks + "/same-ends", []edit{
		{"old.counted()-pushed", "old-pushed"}}},
	{"pushed-before-slot-is-written", "percpu/stacks.go", stacks + "/push-beside", []edit{
		{"\ts.tops[class-binClasses].Add(uint64(len(blocks)) * pushed)\n", ""},
		{"\tfor i, a := range blocks {", "s.tops[class-binClasses].Add(uint64(len(blocks)) * pushed)\nfor i, a := range blocks {"}}},
	{"pushed-by-whole-store", "percpu/stacks.go", stacks + "/push-beside", []edit{
		{"s.tops[class-binClasses].Add(uint64(len(blocks)) * pushed)", "s.tops[class-binClasses].Store(uint64(s.top(class) + top(len(blocks))*pushed))"}}},
	{"run-parked-by-store", "percpu/stacks.go", stacks + "/parked-twice", []edit{
		{"!t.pages.Replace(a, entry, span.ParkedEntry(a, class))", "func() bool { t.pages.Unpark(a, span.ParkedEntry(a, class)); return false }()"}}},
	{"tail-cut-by-store", "percpu/trim.go", stacks + "/trim-beside", []edit{
		{"t.pages.Replace(a, e, e.Exact()) {", "t.pages.Unpark(a, e.Exact()); true {"}}},
	{"parked-entry-cleared-after-pages-freed", "percpu/flush.go", stacks + "/grow-into", []edit{
		{"t.space.Map.Update(a, 0)", "defer t.space.Map.Update(a, 0)"}}},
	{"flushed-runs-hidden-from-reclaim", "percpu/flush.go", stacks + "/of-flushed", []edit{
		{"t.space.Purging(func() { // a search", "func(f func()) { f() }(func() { //"}}},
	{"tail-hidden-from-reclaim", "percpu/trim.go", stacks + "/of-tail", []edit{
		{"t.space.Purging(func() { // a search", "func(f func()) { f() }(func() { //"}}},
	{"entry-cleared-after-pages-freed", "internal/engine/heap/free.go", stacks + "/shared-tile", []edit{
		{"!h.space.Map.Replace(b.addr, b.entry.Exact(), 0) {", "b.entry == 0 {"},
		{"call.Count(-b.usable)", "h.space.Map.Update(b.addr, 0)\ncall.Count(-b.usable)"}}},

	{"region-growth-under-a-spin-lock", "internal/engine/span/region.go", stalls, []edit{
		{"link, before := &s.regions, mem.Pages(0)", `for !s.lastShunned.CAS(0, 1) {}
			defer s.lastShunned.Store(0)
			link, before := &s.regions, mem.Pages(0)`}}},
	{"endless-wait-for-a-cache", "percpu/drain.go", stalls + "/pair", []edit{
		{"if !patience.Pause() {", "if patience.Pause(); false {"}}},

	{"failed-commit-stays-charged", "internal/engine/span/span.go", failing, []edit{
		{"if err != nil {\n\t\ts.committed.Add(-int64(bytes))\n\t}", ""}}},
	{"failed-purge-taken-as-done", "internal/engine/span/purge.go", failing, []edit{
		{"s.OS.Purge(a, size) != nil {", "s.OS.Purge(a, size) != nil && false {"}}},
	{"failed-hollow-taken-as-done", "internal/engine/span/hollow.go", failing + "/native/hollow", []edit{
		{"pages &^= pageRange(from, to)\n\t\t}", "}"}}},
	{"failed-zeroing-purge-ignored", "internal/engine/osmem/zero.go", failing + "/native/zeroed", []edit{
		{"s.Purge(from, blank) != nil {", "s.Purge(from, blank) != nil && false {"}}},
	{"failed-remap-loses-entry", "internal/engine/span/huge.go", failing + "/native/huge", []edit{
		{"s.Map.Update(h.Start(), entry)", "_ = entry"}}},
	{"failed-unmap-forgotten", "internal/engine/span/kept.go", failing + "/native/huge", []edit{
		{"h.mappingSize) != nil {", "h.mappingSize) != nil && false {"}}},

	{"retired-block-of-a-readers-epoch-freed", "reclaim/queue.go", retires + "/read", []edit{
		{".retired < e", ".retired <= e"}}},
	{"readers-looked-at-before-the-bag", "reclaim/collect.go", retires, []edit{
		{"\tmore := false\n", "more := false\nearly := d.oldestRead()\n"},
		{"d.collect(record, 0, never, !d.isPool)", "d.collect(record, early, never, !d.isPool)"}}},
	{"reminded-before-the-bag-is-claimed", "reclaim/retire.go", retires + "/timer", []edit{
		{"defer d.remind()", "d.remind()"}}},
	{"close-misled-by-a-late-reader", "reclaim/collect.go", "TestReclaimWithALateReader", []edit{
		{"d.collect(record, safe, late, true)", "d.collect(record, 0, late, true)"}}},
	{"record-claimed-by-store", "internal/reclaim/hazard/hazard.go", retires + "/one-record", []edit{
		{"s == nil || !s.Mark.CAS(0, mark) {", "s == nil || s.Mark.Load() != 0 || func() bool { s.Mark.Store(mark); return false }() {"}}},
	{"spilled-claim-not-counted", "internal/reclaim/hazard/spill.go", retires + "/spill", []edit{
		{"t.of.claimed.Add(n)", ""}}},
	{"record-published-by-store", "internal/reclaim/hazard/hazard.go", retires, []edit{
		{"!h.newest.CAS(s.older, s); {", "func() bool { h.newest.Store(s); return false }(); {"}}},
	{"alarm-forgotten-after-the-chore", "internal/base/clock/alarm.go", retires, []edit{
		{"\ta.due.Store(int64(Never))\n\ta.chore()", "a.chore()\na.due.Store(int64(Never))"}}},
	{"timer-set-out-of-order", "internal/base/clock/alarm.go", entries + "/deadlines", []edit{
		{"set, when = when, Time(a.due.Load())", "set = when"}}},

	{"table-named-without-second-look", "internal/cache/bytecache/read.go", entries + "/grow", []edit{
		{"now := table(current.Load()); now != t;", "now := t; now != t;"},
		{"t, current) {\n\t\t\t\tgoto search", "t, current) {\nt = table(current.Load())\nr.Mark.Store(max(uint64(t), noTable))\ngoto search"}}},
	{"entry-named-without-second-look", "internal/cache/bytecache/read.go", entries + "/replace", []edit{
		{"return slot(word.Load()).entry() == e && ", "return "}}},
	{"entry-of-a-replaced-table-trusted", "internal/cache/bytecache/read.go", entries + "/grow", []edit{
		{" && table(current.Load()) == t", ""}}},
	{"expiry-of-a-replaced-entry", "internal/cache/bytecache/read.go", entries + "/renew", []edit{
		{"goto search // it may", "goto miss // it may"}}},
	{"hit-while-closing", "internal/cache/bytecache/read.go", entries + "/close", []edit{
		{"if s.closed.Load() != 0 {", "if false {"}}},
	{"hit-recorded-by-store", "internal/cache/bytecache/read.go", entries + "/replace", []edit{
		{"word.CAS(uint64(found), uint64(found&^fresh|wanted)) &&", "word.Store(uint64(found&^fresh | wanted));"}}},
	{"named-tables-freed", "internal/cache/bytecache/retire.go", entries + "/grow", []edit{
		{"t > noTable {", "t > noTable && false {"}}},
	{"held-blocks-taken-after-the-look", "internal/cache/bytecache/retire.go", entries + "/held", []edit{
		{"\tlocked := held.bytes.Load() != 0\n", "w.readHazards()\nlocked := held.bytes.Load() != 0\n"},
		{"\tw.readHazards()\n\tif locked", "if locked"}}},
	{"slot-set-before-tag", "internal/cache/bytecache/table.go", entries + "/reuse", []edit{
		{"\t\t\tb.control.Release(uint64(c | control", "b.slot(empty.first()).Release(uint64(s))\nb.control.Release(uint64(c | control"}}},
	{"table-shrunk-by-a-slower-growth", "internal/cache/bytecache/resize.go", entries + "/grow-twice", []edit{
		{".buckets() >= buckets {", ".buckets() < 0 {"}}},
	{"overtaken-load-stored", "internal/cache/bytecache/write.go", entries + "/load", []edit{
		{"on.load != nil && on.load.overtaken:", "false:"}}},
	{"update-over-a-newer-value", "internal/cache/bytecache/write.go", entries + "/update", []edit{
		{"on.exact && live != on.over", "on.exact && live == 0"}}},
	{"add-over-a-value", "internal/cache/bytecache/update.go", entries + "/add", []edit{
		{"terms{exact: true})", "terms{})"}}},
	{"missed-entry-renewed", "internal/cache/bytecache/write.go", entries + "/lapse", []edit{
		{"old&lapsed != 0 && on.over != 0", "false"}}},
	{"cache-closed-under-a-reader", "internal/cache/bytecache/store.go", packing + "/close", []edit{
		{"return namesNothing(record) })", "return record != nil })"}}},
	{"cache-closed-under-a-writer", "internal/cache/bytecache/store.go", packing + "/close", []edit{
		{"\t\ts.writers[i].Lock()\n\t\ts.writers[i].Unlock()", "_ = i"}}},
	{"moved-block-freed-under-a-reader", "internal/cache/bytecache/pack.go", packing + "/entry", []edit{
		{"if w.isNamed(a) {", "if false {"}}},
	{"entry-moved-without-the-lock", "internal/cache/bytecache/pack.go", packing + "/entry", []edit{
		{"\ts.shards[i].Lock()\n\tdefer s.shards[i].Unlock()\n\tt := table(s.tables[i].Load())\n\tat,", "t := table(s.tables[i].Load())\nat,"}}},
	{"table-moved-without-second-look", "internal/cache/bytecache/pack.go", packing + "/table", []edit{
		{"if t.addr() != a {", "if false {"}}},
}
