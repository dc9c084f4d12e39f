// Command maps compares StringMap with Go's map, and OrderedMap with tidwall/btree and
// google/btree. In each round the maps take turns, and the table has the medians.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"regexp"
)

func main() {
	var c config
	flag.IntVar(&c.small, "small", 1000, "entries in a small map")
	flag.IntVar(&c.large, "large", 5_000_000, "entries in a large map")
	flag.IntVar(&c.calls, "calls", 400_000, "the calls of each kind in a round")
	flag.IntVar(&c.rounds, "rounds", 3, "rounds to take the median of")
	flag.Func("cases", "run only the cases that match this `regexp`", func(s string) (err error) {
		c.cases, err = regexp.Compile(s)
		return err
	})
	flag.Parse()
	if err := c.run(os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "maps:", err)
		os.Exit(1)
	}
}

type config struct {
	small, large, calls, rounds int
	cases                       *regexp.Regexp // nil for all
}

func (c config) run(w io.Writer) error {
	if min(c.small, c.large, c.calls, c.rounds) < 1 {
		return errors.New("-small, -large, -calls and -rounds must each be at least 1")
	}
	fmt.Fprintln(w, "| Keys | Map | Put, new | Put, replacing | Get | Get, absent | Scan | Bytes |\n|---|---|--:|--:|--:|--:|--:|--:|")
	short, long := keySet[string]{name: "short", keyOf: shortText}, keySet[string]{name: "long", keyOf: longText}
	var err error
	for _, n := range []int{c.small, c.large} {
		for _, set := range []keySet[string]{short, long, {name: "short, shared", keyOf: shortText, share: true}} {
			err = errors.Join(err, compare(w, c, n, set, hashMaps()))
		}
	}
	return errors.Join(err,
		compare(w, c, c.large, keySet[uint64]{name: "random integers", keyOf: number}, orderedMaps[uint64]()),
		compare(w, c, c.large, keySet[uint64]{name: "ascending integers", keyOf: number, ascending: true}, orderedMaps[uint64]()),
		compare(w, c, c.large, short, orderedMaps[string]()))
}
