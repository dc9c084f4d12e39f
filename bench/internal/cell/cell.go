// Package cell runs one workload on one allocator in a process of its own, so
// that no measurement inherits another's heap, collector state or peak RSS.
//
// The process is the benchmark itself, started again with a [Spec] in its
// environment. It answers with a workload.Result, as JSON.
package cell

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime/pprof"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/quarry-alloc/quarry/bench/internal/alloc"
	"github.com/quarry-alloc/quarry/bench/internal/workload"
)

// Role is the part that a contender plays in a comparison.
type Role uint8

// The roles.
const (
	Peer    Role = iota // another allocator that Go can call
	Subject             // Quarry, in some configuration
	Native              // an allocator called from C
)

// Contender is an allocator that can be measured.
type Contender struct {
	Name  string
	About string
	Role  Role
	OptIn bool // it runs only when asked for by name
	Heaps bool // it can open separate heaps
	// GrowOptIn is OptIn for the grow workload alone, which takes seconds.
	GrowOptIn bool

	// Prepare, if set, is called once before any cell, with a folder that lasts
	// for the run. An error says why the contender cannot run here.
	Prepare func(ctx context.Context, dir string) error
	// Env is added to the environment of its cells.
	Env []string
	// Load, if set, is called in the cell's process before anything is measured.
	// It brings in code, which for the other contenders is in the executable.
	Load func() error

	// Exactly one of these is set.
	Open    alloc.Opener        // opens the allocator, in the cell's process
	Command func(Spec) []string // gives another program to run as the cell
}

// Spec describes a cell.
type Spec struct {
	Workload   workload.Workload
	Allocator  string
	Threads    int
	Duration   time.Duration
	CPUProfile string // a file to write, or ""
}

const specVariable = "QUARRY_BENCH_CELL"

// Run measures spec in a new process.
func (c Contender) Run(ctx context.Context, spec Spec) (result workload.Result, err error) {
	spec.Allocator = c.Name
	encoded, err := json.Marshal(spec)
	if err != nil {
		return result, err
	}
	argv := []string{""}
	if c.Command != nil {
		argv = c.Command(spec)
	} else if argv[0], err = os.Executable(); err != nil {
		return result, err
	}
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.Env = slices.Concat(os.Environ(), c.Env,
		[]string{specVariable + "=" + string(encoded), "GOMAXPROCS=" + strconv.Itoa(spec.Threads)})
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		if said := strings.TrimSpace(stderr.String()); said != "" {
			err = errors.New(said)
		}
		return result, err
	}
	if err := json.Unmarshal(out, &result); err != nil || result.Ops <= 0 {
		return result, fmt.Errorf("the cell printed %.200q, not a result", out)
	}
	return result, nil
}

// Serve does nothing, unless this process was started by [Contender.Run]: then
// it measures the cell and exits.
func Serve(contenders []Contender) {
	encoded := os.Getenv(specVariable)
	if encoded == "" {
		return
	}
	if err := serve(encoded, contenders, os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

func serve(encoded string, contenders []Contender, out io.Writer) (err error) {
	var spec Spec
	if err := json.Unmarshal([]byte(encoded), &spec); err != nil {
		return fmt.Errorf("%s: %w", specVariable, err)
	}
	i := slices.IndexFunc(contenders, func(c Contender) bool { return c.Name == spec.Allocator && c.Open != nil })
	if i < 0 {
		return fmt.Errorf("%s: no allocator named %q", specVariable, spec.Allocator)
	}
	if load := contenders[i].Load; load != nil {
		if err := load(); err != nil {
			return err
		}
	}
	if spec.CPUProfile != "" {
		f, createErr := os.Create(spec.CPUProfile)
		if createErr != nil {
			return createErr
		}
		defer func() { err = errors.Join(err, f.Close()) }()
		if err := pprof.StartCPUProfile(f); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	result, err := spec.Workload.Run(contenders[i].Open, spec.Threads, spec.Duration)
	if err != nil {
		return err
	}
	return json.NewEncoder(out).Encode(result)
}
