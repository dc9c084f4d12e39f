// Package cli is the command line of the benchmark and of bench/peers, which
// differ only in their allocators.
package cli

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/quarry-alloc/quarry/bench/internal/cell"
	"github.com/quarry-alloc/quarry/bench/internal/report"
)

// Program is a benchmark command.
type Program struct {
	Command    string // how a user runs it
	Contenders []cell.Contender
}

// Main runs the program, or one cell of it, and exits.
func (p Program) Main() {
	cell.Serve(p.Contenders)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	status := p.Run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	os.Exit(status)
}

// Run runs the benchmark and returns the exit status: 2 for bad arguments and
// 1 for any other failure. The report goes to stdout and all else to stderr.
func (p Program) Run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	o, err := p.parse(args)
	if errors.Is(err, flag.ErrHelp) {
		fmt.Fprint(stdout, p.usage())
		return 0
	}
	if err != nil {
		fmt.Fprintf(stderr, "bench: %v\nFor help: %s -h\n", err, p.Command)
		return 2
	}
	r := &report.Report{Command: strings.Join(append([]string{p.Command}, args...), " "), Machine: report.ThisMachine()}
	if err := o.run(ctx, r, stdout, stderr); err != nil {
		fmt.Fprintf(stderr, "bench: %v\n", err)
		return 1
	}
	return 0
}

func (o *options) run(ctx context.Context, r *report.Report, stdout, stderr io.Writer) error {
	if o.reportDir != "" { // fail now, and not after minutes of measuring
		if err := os.MkdirAll(o.reportDir, 0o755); err != nil {
			return fmt.Errorf("-report: %w", err)
		}
	}
	scratch, err := os.MkdirTemp("", "quarry-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)

	if r.Rows, err = o.plan(ctx, scratch, stderr); err != nil {
		return err
	}
	// What was measured is printed even if something then failed.
	failure := o.measure(ctx, r, stderr)
	if _, err := io.WriteString(stdout, formats[o.format](r)); err != nil {
		return err
	}
	if o.reportDir != "" && ctx.Err() == nil {
		paths, err := r.WriteFiles(o.reportDir)
		if err != nil {
			return fmt.Errorf("-report: %w", err)
		}
		fmt.Fprintln(stderr, "wrote", strings.Join(paths, " "))
	}
	return failure
}
