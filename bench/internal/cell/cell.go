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
	"os"
	"os/exec"
	"runtime/pprof"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/quarry-alloc/quarry/bench/internal/alloc"
	"github.com/quarry-alloc/quarry/bench/internal/workload"
	"github.com/quarry-alloc/quarry/internal/testutil/subprocess"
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

// Run measures spec in a new process.
func (c Contender) Run(ctx context.Context, spec Spec) (result workload.Result, err error) {
	spec.Allocator = c.Name
	job, err := subprocess.Environ(spec)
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
	cmd.Env = slices.Concat(os.Environ(), c.Env, []string{job, "GOMAXPROCS=" + strconv.Itoa(spec.Threads)})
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
	subprocess.Serve(func(spec Spec) (workload.Result, error) { return spec.measure(contenders) })
}

func (spec Spec) measure(contenders []Contender) (result workload.Result, err error) {
	i := slices.IndexFunc(contenders, func(c Contender) bool { return c.Name == spec.Allocator && c.Open != nil })
	if i < 0 {
		return result, fmt.Errorf("no allocator is named %q", spec.Allocator)
	}
	if load := contenders[i].Load; load != nil {
		if err := load(); err != nil {
			return result, err
		}
	}
	if spec.CPUProfile != "" {
		f, createErr := os.Create(spec.CPUProfile)
		if createErr != nil {
			return result, createErr
		}
		defer func() { err = errors.Join(err, f.Close()) }()
		if err := pprof.StartCPUProfile(f); err != nil {
			return result, err
		}
		defer pprof.StopCPUProfile()
	}
	return spec.Workload.Run(contenders[i].Open, spec.Threads, spec.Duration)
}
