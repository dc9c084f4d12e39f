package main

import (
	"fmt"
	"io"
)

// An event is something that a run counts.
type event int

const (
	allocs event = iota
	zeroedAllocs
	reallocsOfNil
	slabBlocks // this and the next two are in the order of the tiers
	runBlocks
	hugeBlocks
	strictlyAligned
	frees
	crossFrees
	batchAllocs
	batchFrees
	resizes
	resizesGrown
	resizesDeclined
	reallocs
	reallocsMoved
	hugeResizes
	relocations
	relocationsMoved
	goodSizes
	refusals
	badRequests
	foreignFrees
	interiorFrees
	doubleFrees
	statsReads
	releases
	procChanges
	profiles
	audits
	bytesVerified
	events
)

var eventNames = [events]string{
	allocs:           "Alloc",
	zeroedAllocs:     "AllocZeroed",
	reallocsOfNil:    "Realloc of nil",
	slabBlocks:       "blocks to 128 KiB",
	runBlocks:        "blocks to 32 MiB",
	hugeBlocks:       "blocks over 32 MiB",
	strictlyAligned:  "blocks aligned over 4 KiB",
	frees:            "Free",
	crossFrees:       "Free by another worker",
	batchAllocs:      "blocks from AllocBatch",
	batchFrees:       "blocks to FreeBatch",
	resizes:          "Resize",
	resizesGrown:     "Resize past cap",
	resizesDeclined:  "Resize declined",
	reallocs:         "Realloc",
	reallocsMoved:    "Realloc that moved",
	hugeResizes:      "resizes over 32 MiB",
	relocations:      "Relocate",
	relocationsMoved: "Relocate that moved",
	goodSizes:        "GoodSize",
	refusals:         "refusals at the limit",
	badRequests:      "bad arguments",
	foreignFrees:     "foreign pointers",
	interiorFrees:    "interior pointers",
	doubleFrees:      "freed pointers",
	statsReads:       "Stats and ClassStats",
	releases:         "Release",
	procChanges:      "GOMAXPROCS changes",
	profiles:         "WriteProfile",
	audits:           "audits",
	bytesVerified:    "bytes verified",
}

func (e event) String() string { return eventNames[e] }

type counts [events]int64

// absorb moves other's counts into c.
func (c *counts) absorb(other *counts) {
	for e, n := range other {
		c[e] += n
	}
	*other = counts{}
}

// calls returns the number of valid calls that allocate, resize or free.
func (c *counts) calls() int64 {
	return c[allocs] + c[zeroedAllocs] + c[reallocsOfNil] + c[frees] +
		c[resizes] + c[resizesDeclined] + c[reallocs] + c[refusals]
}

func (c *counts) print(out io.Writer) {
	for e, n := range c {
		fmt.Fprintf(out, "%15d  %v\n", n, event(e))
	}
}
