// Command planted shows that the scheduled tests can fail.
//
// It plants one bug at a time in a copy of an engine file, builds the tests over
// that copy, and expects them to catch it. The tree is never edited. A catch counts
// only if the schedule that it prints fails again, and the same test passes without
// the bug.
//
//	go run ./proof/planted [name ...]
//
// It exits non-zero if a bug survives, or if its patch no longer fits the code.
package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "planted:", err)
		os.Exit(1)
	}
}

func run(names []string) error {
	chosen, err := choose(names)
	if err != nil {
		return err
	}
	l, err := newLab()
	if err != nil {
		return err
	}
	defer os.RemoveAll(l.dir)

	var missed []string
	for _, b := range chosen {
		if c, err := l.try(b); err != nil {
			fmt.Printf("FAIL    %s: %v\n", b.name, err)
			missed = append(missed, b.name)
		} else {
			fmt.Printf("caught  %s\n        by %s, run %s: %s\n", b.name, c.test, c.run, c.cause)
		}
	}
	fmt.Printf("%d of %d caught\n", len(chosen)-len(missed), len(chosen))
	if len(missed) > 0 {
		return fmt.Errorf("not caught: %v", missed)
	}
	return nil
}

// choose returns the bugs with these names, or all of them for none.
func choose(names []string) (chosen []bug, err error) {
	if len(names) == 0 {
		return bugs, nil
	}
	for _, name := range names {
		if i := slices.IndexFunc(bugs, func(b bug) bool { return b.name == name }); i >= 0 {
			chosen = append(chosen, bugs[i])
		} else {
			err = errors.Join(err, fmt.Errorf("no bug is called %q", name))
		}
	}
	return chosen, err
}
