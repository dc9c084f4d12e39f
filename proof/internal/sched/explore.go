package sched

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Explore runs a scenario under every schedule with at most rules.Bound
// deviations, until one fails, and returns how many it ran.
//
// It leaves out a switch before a step until some run shows that step in conflict
// with a later one by another worker: on the same word, and one of them a write.
// Nothing is lost by that. If the step commutes with all that the others do, then
// switching before it has the same result as switching after it, at the same
// cost. And if not, the run that switches after it has the conflict, and comes
// first. The argument takes plain accesses to be free of races, which a pass with
// rules.Split tests.
func Explore(scenario Scenario, rules Rules) (runs int, err error) {
	s := &search{later: make(map[uintptr]access)}
	for retries := 0; ; {
		s.next, s.diverged = 0, false
		r := execute(scenario, rules, s, 0)
		if r.err != nil {
			return runs + 1, &Failure{s.schedule(), r.err}
		}
		// The OS decides addresses, which can change the steps that a call takes.
		if s.diverged || s.next < len(s.path) {
			if retries++; retries > maxRetries {
				return runs, &Failure{s.schedule(), errDiverged}
			}
			continue
		}
		runs, retries = runs+1, 0
		s.noteConflicts(r.trace)
		if !s.advance(rules) {
			return runs, nil
		}
	}
}

const maxRetries = 3

var errDiverged = errors.New("the scenario is not deterministic: the same decisions led to different steps")

// search is a depth-first walk over the tree of decisions.
type search struct {
	path     []node // the decisions of the current run
	next     int
	diverged bool
	later    map[uintptr]access
}

type node struct {
	decision
	choice   int
	spent    int // deviations before this one
	conflict bool
}

func (n *node) spentAfter() int {
	if n.choice >= n.free {
		return n.spent + 1
	}
	return n.spent
}

// access has a bit for each worker that reads or writes a word.
type access struct{ readers, writers uint64 }

func (s *search) made() int { return s.next }

func (s *search) decide(d decision) int {
	if s.diverged {
		return 0
	}
	if s.next == len(s.path) {
		n := node{decision: d}
		if s.next > 0 {
			n.spent = s.path[s.next-1].spentAfter()
		}
		s.path = append(s.path, n)
	}
	n := &s.path[s.next]
	if n.decision != d {
		s.diverged = true
		return 0
	}
	s.next++
	return n.choice
}

func (s *search) noteConflicts(trace []step) {
	clear(s.later)
	for _, st := range slices.Backward(trace) {
		a, self := s.later[st.word], uint64(1)<<st.worker
		rivals := a.writers
		if st.write {
			rivals |= a.readers
			a.writers |= self
		} else {
			a.readers |= self
		}
		s.later[st.word] = a
		if rivals&^self != 0 && st.decision >= 0 {
			s.path[st.decision].conflict = true
		}
	}
}

// advance moves to the next schedule, and reports whether there is one.
func (s *search) advance(rules Rules) bool {
	for len(s.path) > 0 {
		n := &s.path[len(s.path)-1]
		n.choice++
		pruned := n.kind == beforeStep && !n.conflict && !rules.Split
		if n.choice < n.options && n.spentAfter() <= rules.Bound && !pruned {
			return true
		}
		s.path = s.path[:len(s.path)-1]
	}
	return false
}

func (s *search) schedule() string {
	var text strings.Builder
	text.WriteString(scriptPrefix)
	for i, n := range s.path[:s.next] {
		if n.choice != 0 {
			fmt.Fprintf(&text, ",%d:%d", i, n.choice)
		}
	}
	return text.String()
}
