package main

import (
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"strings"
)

const project = "github.com/quarry-alloc/quarry"

// modules are the folders of the modules that users import.
var modules = []string{".", "observe/prom", "adapter/sqlite"}

// mayChange matches apidiff's reports on package slab, and on the types of
// package percpu with their methods and fields.
var mayChange = regexp.MustCompile(`^(\./slab\.|package ` + project + `/slab:|\./percpu\.(\(\*)?(Table|Cache|Bin|Call|Paths)\b)`)

// moved gives today's paths of the internal packages whose types the baseline's signatures have.
// No program can import one, so none can depend on its path.
var moved = strings.NewReplacer(project+"/internal/mem.", project+"/internal/base/mem.")

// onlyMoved reports whether a change is nothing but such a move.
func onlyMoved(change string) bool {
	_, types, _ := strings.Cut(change, ": changed from ")
	from, to, ok := strings.Cut(types, " to ")
	return ok && from != to && moved.Replace(from) == to
}

// apidiff runs the version that go.mod pins on a module. The arguments that come
// before the module's path are flags, and then its baseline.
func (c checkout) apidiff(folder string, flags ...string) (string, error) {
	tool, err := output(exec.Command("go", "tool", "-n", "apidiff"))
	if err != nil {
		return "", err
	}
	module := path.Join(project, folder)
	file, err := filepath.Abs(filepath.Join(baseline, path.Base(module)+".api"))
	if err != nil {
		return "", err
	}
	return output(c.command(folder, tool, append(flags, file, module)...))
}

func (c checkout) recordAPI() error {
	for _, folder := range modules {
		if _, err := c.apidiff(folder, "-m", "-w"); err != nil {
			return err
		}
	}
	return nil
}

func (c checkout) apiBreaks() (breaks []string, err error) {
	for _, folder := range modules {
		report, err := c.apidiff(folder, "-m", "-incompatible")
		if err != nil {
			return breaks, err
		}
		for line := range strings.Lines(report) {
			if change := strings.TrimSpace(strings.TrimPrefix(line, "- ")); !mayChange.MatchString(change) && !onlyMoved(change) {
				breaks = append(breaks, change)
			}
		}
	}
	return breaks, nil
}
