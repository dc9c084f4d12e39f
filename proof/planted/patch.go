package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// bug is a mistake in one file, and the tests that should notice it.
type bug struct {
	name  string
	file  string
	tests string // a pattern for -run
	edits []edit
}

// edit replaces text that occurs exactly once.
type edit struct{ old, new string }

// apply returns the bug's file with the bug in it.
func (b bug) apply(root string) (string, error) {
	source, err := os.ReadFile(filepath.Join(root, b.file))
	if err != nil {
		return "", err
	}
	text := strings.ReplaceAll(string(source), "\r\n", "\n")
	for _, e := range b.edits {
		if n := strings.Count(text, e.old); n != 1 {
			return "", fmt.Errorf("the patch no longer applies: %s has %q %d times", b.file, e.old, n)
		}
		text = strings.Replace(text, e.old, e.new, 1)
	}
	return text, nil
}
