package trace

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"math/bits"
	"slices"
)

// ErrNoCalls is returned for input that holds no successful allocation.
var ErrNoCalls = errors.New(`no allocations found: expected the log of "valgrind --trace-malloc=yes", plain or gzipped`)

// SyntaxError is a malformed call.
type SyntaxError struct {
	Line int // counted from 1
	Err  error
}

func (e *SyntaxError) Error() string { return fmt.Sprintf("line %d: %v", e.Line, e.Err) }

func (e *SyntaxError) Unwrap() error { return e.Err }

// Read parses a log, plain or gzipped. It passes over everything that is not a
// call: valgrind's messages and the program's own output.
func Read(r io.Reader) (*Log, error) {
	text, err := decode(r)
	if err != nil {
		return nil, fmt.Errorf("reading the log: %w", err)
	}
	lines := bufio.NewScanner(text)
	lines.Buffer(make([]byte, 64<<10), math.MaxInt)
	p := parser{byPID: map[uint64]*process{}}
	for lines.Scan() {
		p.line++
		// A failed read leaves half a line, which is not the log's fault.
		if err := p.parseLine(lines.Bytes()); err != nil && lines.Err() == nil {
			return nil, &SyntaxError{p.line, err}
		}
	}
	if err := lines.Err(); err != nil {
		return nil, fmt.Errorf("reading the log, at line %d: %w", max(p.line, 1), err)
	}
	return p.log()
}

// parser follows a log. Valgrind writes a call and its result separately, and
// writes its "--pid--" tag only when it believes that it is starting a line.
// So anything can come before a tag, and anything between a call and its result:
//
//	output--7-- malloc(8) = 0x10
//	--7-- realloc(0x0,8)malloc(8) = 0x20
//	--7-- malloc(300000000)Warning: set address range perms
//	--7--  = 0x30
//	--7-- malloc(8)--9-- free(0x10)
//	 = 0x40
//
// From 3.23 on, a result may also come twice, or with no call.
type parser struct {
	line      int
	byPID     map[uint64]*process
	processes []*process
	midline   []*process // those whose next words may come without a tag
	garbled   int
	sizeless  int
}

func (p *parser) parseLine(s []byte) error {
	for {
		pid, rest, ok := cutTag(s)
		if !ok {
			break
		}
		var err error
		if s, err = p.parseTagged(pid, rest); err != nil {
			return err
		}
	}
	if len(p.midline) > 0 {
		if value, ok := trailingResult(s); ok {
			return p.untaggedResult(value)
		}
	}
	return nil
}

// parseTagged parses what follows a tag, and returns what it did not understand.
func (p *parser) parseTagged(pid uint64, s []byte) ([]byte, error) {
	proc := p.byPID[pid]
	p.endLine(proc)
	if value, rest, ok := cutResult(s); ok {
		return rest, p.taggedResult(proc, value)
	}

	for first := true; ; first = false {
		name, args := cutName(s)
		v := verbOf(name)
		bracket := bytes.HasPrefix(args, []byte("("))
		if first && v == unknown && bracket {
			if _, allocates := trailingResult(args); allocates {
				return nil, fmt.Errorf("unknown call %.40q", name)
			}
		}
		// Only the first name is sure to come from the tag's process.
		if v == unknown || !first && (!bracket || len(p.midline) > 1) {
			return s, nil
		}
		c, rest, err := cutCall(v, args)
		if err != nil {
			return nil, fmt.Errorf("malformed call of %.60s: %w", name, err)
		}
		if proc == nil {
			proc = &process{pid: pid, blocks: map[uint64]block{}}
			p.byPID[pid] = proc
			p.processes = append(p.processes, proc)
		}
		value, afterResult, answered := cutResult(rest)
		p.begin(proc, c, !first, answered)
		if answered && len(p.midline) > 0 {
			return afterResult, p.untaggedResult(value)
		}
		s = rest
	}
}

// taggedResult handles a result on a line of its own. proc is nil if it has made no call.
func (p *parser) taggedResult(proc *process, value []byte) error {
	addr, err := parseAddress(value)
	switch {
	case proc != nil && err == nil && proc.isEcho(addr):
		return nil
	case proc != nil && proc.quiet != nil:
		proc.open, proc.quiet = append(proc.open, *proc.quiet), nil
		fallthrough
	case proc != nil && len(proc.open) > 0:
		return p.result(proc, value)
	case p.garbled > 0:
		return nil
	case err != nil:
		return fmt.Errorf("a result without a call: %w", err)
	case addr != 0:
		p.sizeless++
	}
	return nil
}

// begin notes a call, which is nested if it directly follows another and
// answered if a result directly follows it.
func (p *parser) begin(proc *process, c call, nested, answered bool) {
	if n := len(proc.open); nested && n > 0 {
		outer := &proc.open[n-1]
		outer.overtaken = true
		if outer.verb == realloc && outer.ptr == 0 && c.verb == malloc && c.size == outer.size {
			proc.open = proc.open[:n-1] // the two share one result
		}
	}
	p.endLine(proc)
	proc.quiet = nil
	if c.verb == free {
		proc.free(c.ptr)
		return
	}
	returnsEarly := c.overflow || c.verb == memalignQuiet || c.verb == usableSize && c.ptr == 0
	if answered || !returnsEarly {
		proc.open = append(proc.open, openCall{call: c, line: p.line})
		p.midline = append(p.midline, proc)
	} else if c.verb == memalignQuiet && bits.OnesCount64(c.align) == 1 { // another alignment is refused
		proc.quiet = &openCall{call: c, line: p.line}
	}
}

func (p *parser) endLine(proc *process) {
	if i := slices.Index(p.midline, proc); i >= 0 {
		p.midline = slices.Delete(p.midline, i, i+1)
	}
}

// untaggedResult gives a result to the process that is in the middle of a
// line. If several are, it cannot be known whose it is.
func (p *parser) untaggedResult(value []byte) error {
	waiting := p.midline
	p.midline = p.midline[:0]
	if len(waiting) == 1 {
		return p.result(waiting[0], value)
	}
	for _, proc := range waiting {
		p.garbled += len(proc.open)
		proc.open = proc.open[:0]
	}
	return nil
}

func (p *parser) result(proc *process, value []byte) error {
	c := proc.open[len(proc.open)-1]
	proc.open = proc.open[:len(proc.open)-1]
	if c.verb == usableSize {
		return nil
	}
	addr, err := parseAddress(value)
	if _, notSize := parseSize(value); err != nil && notSize == nil && len(p.processes) > 1 {
		p.garbled++ // the answer to another process's malloc_usable_size
		return nil
	}
	if err == nil {
		err = proc.finish(c.call, addr)
	}
	if err != nil {
		return fmt.Errorf("malformed call: %w", err)
	}
	return nil
}

// log ends the parse.
func (p *parser) log() (*Log, error) {
	var busiest *process
	for _, proc := range p.processes {
		for _, c := range proc.open {
			if !c.overtaken {
				return nil, &SyntaxError{c.line, errors.New("malformed call: it has no result")}
			}
		}
		if busiest == nil || len(proc.Ops) > len(busiest.Ops) {
			busiest = proc
		}
	}
	if busiest == nil || len(busiest.Ops) == 0 {
		return nil, ErrNoCalls
	}
	return &Log{
		Trace: busiest.Trace, PID: busiest.pid, Processes: len(p.processes),
		Unmatched: busiest.unmatched, Garbled: p.garbled, Sizeless: p.sizeless,
	}, nil
}
