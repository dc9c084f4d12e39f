// Package apitest tests allocators, and code that uses them.
//
// [Run] holds an allocator to the contract of [api.Allocator]. [FailNth] tests
// how code handles running out of memory, and [NoAlloc] that it asks for none.
package apitest

import (
	"slices"
	"testing"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// Waiver excuses a special-purpose allocator from one part of the suite.
type Waiver int

const (
	// SingleGoroutine is for an allocator that is not safe for concurrent use.
	SingleGoroutine Waiver = iota + 1
	// UncheckedFrees is for an allocator that does not detect foreign, interior
	// and double frees.
	UncheckedFrees
)

// Run tests a against the contract of [api.Allocator], in a subtest for each
// part of it. Nothing else may use a meanwhile.
//
// The allocator must be able to supply 64 MiB at once, at alignments of up to
// 2 MiB. If it passes, every block has been freed. The random parts log their
// seed, and take it from the environment variable QUARRY_SEED if that is set.
func Run(t *testing.T, a api.Allocator, waivers ...Waiver) {
	t.Helper()
	if a == nil {
		t.Fatal("apitest: Run needs an allocator, and got nil")
	}
	seed := testutil.Seed(t)
	for _, r := range rules {
		t.Run(r.name, func(t *testing.T) {
			if r.waiver != 0 && slices.Contains(waivers, r.waiver) {
				t.Skip("waived")
			}
			if err := try(a, seed, r.check); err != nil {
				t.Error(err)
			}
		})
	}
}

// rule is one part of the contract.
type rule struct {
	name   string
	check  func(*subject)
	waiver Waiver
}

var rules = []rule{
	{name: "GoodSize", check: goodSize},
	{name: "SizeZero", check: sizeZero},
	{name: "Alloc", check: allocShapes},
	{name: "AllocZeroed", check: zeroesReusedMemory},
	{name: "InvalidArguments", check: invalidArguments},
	{name: "AbsurdSizes", check: absurdSizes},
	{name: "KnownByFirstByte", check: knownByFirstByte},
	{name: "Resize", check: resizes},
	{name: "Realloc", check: reallocs},
	{name: "SurvivesCollection", check: survivesCollection},
	{name: "InvalidFree", check: invalidFrees, waiver: UncheckedFrees},
	{name: "RandomCalls", check: randomCalls},
	{name: "Concurrent", check: concurrentCalls, waiver: SingleGoroutine},
}
