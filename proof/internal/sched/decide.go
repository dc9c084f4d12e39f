package sched

import (
	"fmt"
	"strconv"
	"strings"
)

type kind uint8

const (
	beforeStep kind = iota // go on, or switch to another worker
	afterStep
	handOver // which worker follows one that has ended, blocked or yielded
	migrate
	failCall
	stop
)

// decision is a choice among options, of which 0 is the default. Taking any but
// the first free of them is a deviation.
type decision struct {
	kind          kind
	worker        int
	options, free int
}

type decider interface {
	decide(decision) int
	made() int // how many decisions so far in this run
}

// Failure is a run that failed.
type Failure struct {
	Schedule string // for [Replay]
	Cause    error
}

func (f *Failure) Error() string { return fmt.Sprintf("schedule %s: %v", f.Schedule, f.Cause) }

// script makes the decisions that a schedule lists, and the default for the rest.
type script struct {
	choices map[int]int
	next    int
	misfit  bool
}

func (s *script) made() int { return s.next }

func (s *script) decide(d decision) int {
	choice := s.choices[s.next]
	delete(s.choices, s.next)
	s.next++
	if choice >= d.options {
		s.misfit = true
		return 0
	}
	return choice
}

const (
	seedPrefix   = "seed"
	scriptPrefix = "at"
)

// Replay repeats the run that a [Failure] names, under the same rules. A schedule
// is either "seed,N" or "at,D:C,D:C,...", which takes choice C at decision D.
func Replay(scenario Scenario, rules Rules, schedule string) error {
	fields := strings.Split(schedule, ",")
	if fields[0] == seedPrefix && len(fields) == 2 {
		seed, err := strconv.ParseUint(fields[1], 10, 64)
		if err != nil {
			return fmt.Errorf("schedule %q: %w", schedule, err)
		}
		return sampleOne(scenario, rules, seed)
	}
	if fields[0] != scriptPrefix {
		return fmt.Errorf("schedule %q is neither seed,N nor at,D:C", schedule)
	}
	s := &script{choices: make(map[int]int)}
	for _, field := range fields[1:] {
		var number, choice uint32
		if _, err := fmt.Sscanf(field, "%d:%d", &number, &choice); err != nil {
			return fmt.Errorf("schedule %q: %q: %w", schedule, field, err)
		}
		s.choices[int(number)] = int(choice)
	}
	if err := execute(scenario, rules, s, 0).err; err != nil {
		return &Failure{schedule, err}
	}
	if s.misfit || len(s.choices) != 0 {
		return fmt.Errorf("schedule %q is for another scenario, or another version of the code", schedule)
	}
	return nil
}
