package apitest

import (
	"errors"
	"math"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

var sound = quarry.GoHeap()

// flawed is a sound allocator with some methods replaced.
type flawed struct {
	alloc, allocZeroed func(size, align int) ([]byte, error)
	resize             func(b []byte, size int) ([]byte, bool)
	realloc            func(b []byte, size, align int) ([]byte, error)
	free               func(b []byte)
	goodSize           func(size, align int) int
}

func pick[F any](useFirst bool, first, second F) F {
	if useFirst {
		return first
	}
	return second
}

func (f flawed) Alloc(size, align int) ([]byte, error) {
	return pick(f.alloc != nil, f.alloc, sound.Alloc)(size, align)
}

func (f flawed) AllocZeroed(size, align int) ([]byte, error) {
	return pick(f.allocZeroed != nil, f.allocZeroed, sound.AllocZeroed)(size, align)
}

func (f flawed) Resize(b []byte, size int) ([]byte, bool) {
	return pick(f.resize != nil, f.resize, sound.Resize)(b, size)
}

func (f flawed) Realloc(b []byte, size, align int) ([]byte, error) {
	return pick(f.realloc != nil, f.realloc, sound.Realloc)(b, size, align)
}

func (f flawed) Free(b []byte) { pick(f.free != nil, f.free, sound.Free)(b) }

func (f flawed) GoodSize(size, align int) int {
	return pick(f.goodSize != nil, f.goodSize, sound.GoodSize)(size, align)
}

// allocThen spoils the result of each Alloc.
func allocThen(spoil func(b []byte, err error) ([]byte, error)) flawed {
	return flawed{alloc: func(size, align int) ([]byte, error) { return spoil(sound.Alloc(size, align)) }}
}

// allocWith spoils the arguments of each Alloc.
func allocWith(spoil func(size, align int) (int, int)) flawed {
	return flawed{alloc: func(size, align int) ([]byte, error) { return sound.Alloc(spoil(size, align)) }}
}

// recycling keeps the block freed last, to serve AllocZeroed after zero is done with it.
func recycling(zero func([]byte)) flawed {
	var spare []byte
	return flawed{
		free: func(b []byte) { spare = b },
		allocZeroed: func(size, align int) ([]byte, error) {
			b := spare
			if align != 0 || cap(b) != sound.GoodSize(size, 0) {
				return sound.AllocZeroed(size, align)
			}
			spare = nil
			zero(b[:size])
			return b[:size], nil
		},
	}
}

// goroutineBound refuses to free a block on any goroutine but the one that
// allocated it.
func goroutineBound() flawed {
	var owners sync.Map
	self := func() string { return strings.Fields(string(debug.Stack()))[1] }
	f := allocThen(func(b []byte, err error) ([]byte, error) {
		owners.Store(mem.Start(b), self())
		return b, err
	})
	f.free = func(b []byte) {
		if owner, ok := owners.LoadAndDelete(mem.Start(b)); ok && owner != self() {
			panic("freed by another goroutine")
		}
	}
	return f
}

// forgetful keeps no reference to its blocks.
func forgetful() flawed {
	return flawed{
		alloc: func(size, _ int) ([]byte, error) { return make([]byte, size, sound.GoodSize(size, 0)), nil },
		free:  func([]byte) {},
	}
}

// wearingOut damages each block it is asked to resize, from the 100th on.
func wearingOut() flawed {
	calls := 0
	return flawed{resize: func(b []byte, size int) ([]byte, bool) {
		if calls++; calls >= 100 {
			b[0]++
		}
		return sound.Resize(b, size)
	}}
}

func brokenAllocators() []brokenCase {
	var previous []byte
	return []brokenCase{
		{"GoodSize", "rounds again", flawed{goodSize: func(size, _ int) int { return size + 8 }}},
		{"GoodSize", "less than a smaller size's", flawed{goodSize: func(size, _ int) int { return pick(size == 100, 200, size) }}},
		{"GoodSize", "is only", flawed{goodSize: func(size, _ int) int { return size &^ 7 }}},
		{"SizeZero", "want nil and nil", allocWith(func(size, align int) (int, int) { return max(size, 1), align })},
		{"SizeZero", "unexpected panic", flawed{free: func(b []byte) { sound.Free(b[:1]) }}},
		{"Alloc", "misaligned", allocWith(func(size, align int) (int, int) { return size, min(align, 4096) })},
		{"Alloc", "has len", allocThen(func(b []byte, err error) ([]byte, error) { return b[:cap(b)], err })},
		{"Alloc", "but GoodSize is", allocThen(func(b []byte, err error) ([]byte, error) { return slices.Clip(b), err })},
		{"Alloc", "overwritten", allocThen(func(b []byte, err error) ([]byte, error) {
			if len(b) == 300 { // handed out twice
				b = previous[:len(b)]
			}
			previous = b
			return b, err
		})},
		{"AllocZeroed", "not zero", recycling(func([]byte) {})},
		{"AllocZeroed", "not zero up to its cap", recycling(func(b []byte) { clear(b) })},
		{"InvalidArguments", "want quarry: invalid size", allocWith(func(size, align int) (int, int) { return max(size, 0), align })},
		{"InvalidArguments", "want quarry: invalid alignment", allocWith(func(size, align int) (int, int) { return size, pick(align == 24, 32, align) })},
		{"AbsurdSizes", "want quarry: out of memory", allocWith(func(size, align int) (int, int) { return pick(size > math.MaxInt-16, 16, size), align })},
		{"AbsurdSizes", "want quarry: out of memory", allocThen(func(b []byte, err error) ([]byte, error) {
			return b, pick(err != nil, errors.New("no"), nil)
		})},
		{"AbsurdSizes", "without returning the block", flawed{realloc: func(b []byte, size, align int) ([]byte, error) {
			b, err := sound.Realloc(b, size, align)
			return pick(err != nil, nil, b), err
		}}},
		{"KnownByFirstByte", "Resize(b[:1:1], cap(b))", flawed{resize: func(b []byte, size int) ([]byte, bool) {
			return b[:min(size, cap(b))], size <= cap(b)
		}}},
		{"Resize", "moved the block", flawed{resize: func(b []byte, size int) ([]byte, bool) {
			b, err := sound.Realloc(b, size, 0)
			return b, err == nil
		}}},
		{"Resize", "failed within the block's cap", flawed{resize: func(b []byte, _ int) ([]byte, bool) { return b, false }}},
		{"Realloc", "misaligned", flawed{realloc: func(b []byte, size, _ int) ([]byte, error) { return sound.Realloc(b, size, 0) }}},
		{"Realloc", "lost the contents", flawed{realloc: func(b []byte, size, align int) ([]byte, error) {
			clear(b[len(b):cap(b)]) // as if only len were copied
			return sound.Realloc(b, size, align)
		}}},
		{"Realloc", "to its own cap", flawed{realloc: movingAlways(sound.Free)}},
		{"InvalidFree", "Free of a foreign block", flawed{free: func([]byte) {}}},
		{"InvalidFree", "freed as b[:0]", flawed{free: func(b []byte) { sound.Free(pick(len(b) == 0, nil, b)) }}},
		{"InvalidFree", "that Realloc moved", flawed{realloc: func(b []byte, size, align int) ([]byte, error) {
			return pick(size > cap(b), movingAlways(func([]byte) {}), sound.Realloc)(b, size, align)
		}}},
		{"SurvivesCollection", "collected", forgetful()},
		{"RandomCalls", "", wearingOut()},
		{"Concurrent", "freed by another goroutine", goroutineBound()},
	}
}

func movingAlways(free func([]byte)) func([]byte, int, int) ([]byte, error) {
	return func(b []byte, size, align int) ([]byte, error) {
		moved, err := sound.Alloc(size, align)
		copy(moved, b[:cap(b)])
		free(b)
		return moved, err
	}
}

type brokenCase struct {
	rule, complaint string
	a               api.Allocator
}

func TestTheSuiteFailsBrokenAllocators(t *testing.T) {
	seed, cases := testutil.Seed(t), brokenAllocators()
	for _, r := range rules {
		t.Run(r.name, func(t *testing.T) {
			assert.NoError(t, try(flawed{}, seed, r.check))
			tried := 0
			for i, c := range cases {
				if c.rule == r.name {
					assert.ErrorContains(t, try(c.a, seed, r.check), c.complaint, "case %d", i)
					tried++
				}
			}
			assert.NotZero(t, tried, "no broken allocator tests this rule")
		})
	}
}
