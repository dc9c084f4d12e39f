package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
)

// lab builds and runs the proofs.
type lab struct {
	root  string // of the module
	dir   string // for scratch files
	clean string // the test binary with no bug
}

func moduleRoot() (string, error) {
	out, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}").Output()
	if err != nil {
		return "", fmt.Errorf("finding the module: %w", err)
	}
	return strings.TrimSpace(string(out)), nil
}

func newLab() (*lab, error) {
	root, err := moduleRoot()
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "planted")
	if err != nil {
		return nil, err
	}
	l := &lab{root, dir, filepath.Join(dir, "clean.test")}
	if err := l.build(l.clean, map[string]string{}); err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	return l, nil
}

// build compiles the scheduled tests, with some files replaced by others.
func (l *lab) build(binary string, replace map[string]string) error {
	overlay := filepath.Join(l.dir, "overlay.json")
	text, err := json.Marshal(struct{ Replace map[string]string }{replace})
	if err := errors.Join(err, os.WriteFile(overlay, text, 0o600)); err != nil {
		return err
	}
	cmd := exec.Command("go", "test", "-c", "-vet=off", "-tags=quarryhooks", "-ldflags=-s -w", "-overlay", overlay, "-o", binary, "./proof")
	cmd.Dir = l.root
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building the tests: %w\n%s", err, out)
	}
	return nil
}

// plant returns a test binary that has the bug.
func (l *lab) plant(b bug) (string, error) {
	patched, err := b.apply(l.root)
	if err != nil {
		return "", err
	}
	source, binary := filepath.Join(l.dir, "bug.go"), filepath.Join(l.dir, "bug.test")
	if err := os.WriteFile(source, []byte(patched), 0o600); err != nil {
		return "", err
	}
	return binary, l.build(binary, map[string]string{filepath.Join(l.root, b.file): source})
}

// test returns the output of the tests that match pattern, and whether they passed.
func (l *lab) test(binary, pattern, schedule string) (string, bool) {
	cmd := exec.Command(binary, "-test.run", pattern, "-test.failfast", "-test.timeout=20m")
	cmd.Dir, cmd.Env = l.root, append(os.Environ(), "QUARRY_SCHEDULE="+schedule)
	out, err := cmd.CombinedOutput()
	return string(out), err == nil
}

// catch is a failure that a test reported.
type catch struct{ run, cause, schedule, test string }

var catchPattern = regexp.MustCompile(`run (\d+) failed: (.*)(?s:.*?)QUARRY_SCHEDULE=(\S+) .* -run '\^(\S+)\$'`)

func findCatch(output string) (catch, bool) {
	m := catchPattern.FindStringSubmatch(output)
	if m == nil {
		return catch{}, false
	}
	return catch{m[1], m[2], m[3], m[4]}, true
}

func (l *lab) try(b bug) (catch, error) {
	binary, err := l.plant(b)
	if err != nil {
		return catch{}, err
	}
	out, passed := l.test(binary, b.tests, "")
	if passed {
		return catch{}, fmt.Errorf("it survived %s", b.tests)
	}
	c, ok := findCatch(out)
	if !ok {
		return c, fmt.Errorf("the tests failed without naming a schedule:\n%s", out)
	}
	exactly := "^" + strings.ReplaceAll(c.test, "/", "$/^") + "$"
	out, _ = l.test(binary, exactly, c.schedule)
	if _, ok := findCatch(out); !ok {
		return c, fmt.Errorf("schedule %s of %s does not replay:\n%s", c.schedule, c.test, out)
	}
	if out, passed = l.test(l.clean, exactly, ""); !passed {
		return c, fmt.Errorf("%s fails without the bug:\n%s", c.test, out)
	}
	return c, nil
}
