// Command compat fails if the checkout would break a program that was written
// against the last release.
//
//	go run -C compat .           compare with the baseline in compat/released
//	go run -C compat . -record   make the checkout the baseline, at a release
//
// It compares the exported API of each module that users import, and the flags,
// choices and routes of each program. Additions pass.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const baseline = "released"

func main() {
	record := flag.Bool("record", false, "write the baseline instead of comparing with it")
	root := flag.String("root", "..", "the checkout")
	flag.Parse()
	if err := run(checkout(*root), *record); err != nil {
		fmt.Fprintln(os.Stderr, "compat:", err)
		os.Exit(1)
	}
}

func run(c checkout, record bool) error {
	if record {
		return errors.Join(c.recordAPI(), c.recordPrograms())
	}
	api, apiErr := c.apiBreaks()
	programs, programsErr := c.programBreaks()
	var broken error
	if breaks := append(api, programs...); len(breaks) > 0 {
		broken = fmt.Errorf("these would break released programs:\n\t%s", strings.Join(breaks, "\n\t"))
	}
	return errors.Join(broken, apiErr, programsErr)
}

// checkout is the root folder of a copy of the project.
type checkout string

// command prepares a command in one of its folders. With -trimpath the baseline
// names no local folder, and copies share a build cache.
func (c checkout) command(folder, name string, args ...string) *exec.Cmd {
	cmd := exec.Command(name, args...)
	cmd.Dir = filepath.Join(string(c), folder)
	cmd.Env = append(os.Environ(), "GOFLAGS=-trimpath -buildvcs=false", "CGO_ENABLED=0")
	return cmd
}

// output returns a command's standard output, or an error with what it complained of.
func output(cmd *exec.Cmd) (string, error) {
	out, err := cmd.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		err = fmt.Errorf("%s: %w\n%s", cmd, err, exit.Stderr)
	}
	return strings.TrimSpace(string(out)), err
}
