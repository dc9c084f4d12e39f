//go:build quarryhooks

package main

import (
	"cmp"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"path"
	"runtime"
	"slices"
	"strings"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/hook"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

const maxPs = 64 // a set of Ps is one word

// meter follows the cache lines that the engine's atomics touch.
type meter struct {
	p         int // the P that is running
	calls     int
	committed int64 // at the end
	lines     map[uintptr]*line
}

type line struct {
	writer         string // the function that first wrote it
	users, holders uint64 // the Ps that have touched it, and those with a valid copy
	writes, stolen int
	fetched        int // reads that found it only in the caches of other Ps
}

func newMeter() *meter { return &meter{lines: make(map[uintptr]*line)} }

// install sets the hooks, and returns the function that clears them.
func (m *meter) install() func() {
	hook.Step, hook.Pin, hook.Unpin = m.touch, func() int { return m.p }, func() {}
	rng := rand.New(rand.NewPCG(2, 2))
	hook.OneIn = func(n int) bool { return rng.IntN(n) == 0 }
	return func() { hook.Step, hook.Pin, hook.Unpin, hook.OneIn = nil, nil, nil, nil }
}

// reset zeroes the counts, and leaves each line in the caches that have it.
func (m *meter) reset() {
	for _, l := range m.lines {
		*l = line{holders: l.holders}
	}
}

func (m *meter) touch(word unsafe.Pointer, write bool) {
	key, self := uintptr(word)/mem.CacheLine, uint64(1)<<m.p
	l := m.lines[key]
	if l == nil {
		l = new(line)
		m.lines[key] = l
	}
	l.users |= self
	if l.holders&self == 0 && l.holders != 0 && !write {
		l.fetched++
	}
	if !write {
		l.holders |= self
		return
	}
	if l.writes++; l.writes == 1 {
		l.writer = engineCaller()
	}
	if l.holders&^self != 0 {
		l.stolen++
	}
	l.holders = self
}

// engineCaller names the nearest caller outside the hooks and the atomics.
func engineCaller() string {
	var pcs [16]uintptr
	frames := runtime.CallersFrames(pcs[:runtime.Callers(3, pcs[:])])
	for {
		frame, more := frames.Next()
		name := path.Base(frame.Function)
		if !more || !strings.HasPrefix(name, "hook.") && !strings.HasPrefix(name, "atom.") && !strings.Contains(name, "(*meter)") {
			return strings.NewReplacer("(*", "", ")", "").Replace(name)
		}
	}
}

func (l *line) shared() bool { return bits.OnesCount64(l.users) > 1 }

// isOwnFlag reports whether the line is a cache's busy flag, which others read only when
// they are short of memory.
func (l *line) isOwnFlag() bool { return strings.HasPrefix(l.writer, "percpu.Cache.enter") }

func (m *meter) totals() (writes, shared, stolen int) {
	for _, l := range m.lines {
		if !l.isOwnFlag() {
			writes += l.writes
		}
		if l.shared() && !l.isOwnFlag() {
			shared += l.writes
		}
		stolen += l.stolen
	}
	return writes, shared, stolen
}

// hottest returns up to n shared lines, the most written first.
func (m *meter) hottest(n int) (hot []*line) {
	for _, l := range m.lines {
		if l.shared() && l.writes > 0 && !l.isOwnFlag() {
			hot = append(hot, l)
		}
	}
	slices.SortFunc(hot, func(a, b *line) int { return cmp.Or(b.writes-a.writes, cmp.Compare(a.writer, b.writer)) })
	return hot[:min(n, len(hot))]
}

func (m *meter) row() string {
	perCall := func(n int) string { return fmt.Sprintf("%.5f", float64(n)/float64(m.calls)) }
	var names []string
	for _, l := range m.hottest(3) {
		names = append(names, l.writer+" "+perCall(l.writes))
	}
	writes, shared, stolen := m.totals()
	fetched := 0
	for _, l := range m.lines {
		fetched += l.fetched
	}
	return strings.Join([]string{perCall(writes), perCall(shared), perCall(stolen), perCall(fetched), fmt.Sprint(m.committed >> 20), cmp.Or(strings.Join(names, ", "), "none")}, "\t")
}
