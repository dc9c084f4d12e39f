package main

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// change replaces every old in the Go files below a folder.
type change struct{ folder, old, new string }

// changed returns a copy of the project's source with the changes made.
func changed(t *testing.T, changes ...change) checkout {
	copied, made := t.TempDir(), make(map[change]bool)
	require.NoError(t, fs.WalkDir(os.DirFS(".."), ".", func(name string, d fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case d.IsDir() && name != "." && (d.Name()[0] == '.' || name == "traces"):
			return fs.SkipDir
		case d.IsDir():
			return os.MkdirAll(filepath.Join(copied, name), 0o700)
		}
		data, err := os.ReadFile(filepath.Join("..", name))
		require.NoError(t, err)
		text := string(data)
		for _, c := range changes {
			if strings.HasPrefix(name, c.folder) && strings.HasSuffix(name, ".go") && strings.Contains(text, c.old) {
				text, made[c] = strings.ReplaceAll(text, c.old, c.new), true
			}
		}
		return os.WriteFile(filepath.Join(copied, name), []byte(text), 0o600)
	}))
	require.Len(t, made, len(changes), "a change no longer fits the source")
	return checkout(copied)
}

func TestBreaksAreReportedAndNothingElse(t *testing.T) {
	c := changed(t,
		change{"", "ReallocOrFree", "ReallocOrDrop"},
		change{"", "MaxCaches", "MostCaches"},
		change{"", "OfTabled", "FromTable"},
		change{"observe/prom", "NewCollector", "Collect"},
		change{"stress", `"workers"`, `"goroutines"`},
		change{"bench/internal/workload", `"handoff"`, `"relay"`},
		change{"examples/kvcache", `"DELETE /cache/{key}"`, `"POST /cache/{key}"`},

		// These are allowed.
		change{"", "MarkLive", "Unmark"},
		change{"", "IsOpen", "Running"},
		change{"realloc/grow.go", `import "math"`, "import \"math\"\n\nconst Added = 1"},
	)
	api, err := c.apiBreaks()
	require.NoError(t, err)
	assert.ElementsMatch(t, []string{
		"ReallocOrFree: removed", "./percpu.MaxCaches: removed", "./sizeclass.OfTabled: removed", "NewCollector: removed",
	}, api)

	programs, err := c.programBreaks()
	require.NoError(t, err)
	assert.ElementsMatch(t, []string{
		"stress flag -workers int: removed or changed",
		"bench workload handoff: removed or changed",
		"bench/peers workload handoff: removed or changed",
		"examples/kvcache route DELETE /cache/{key}: removed or changed",
	}, programs)
}

func TestAChangedSignatureFailsTheRun(t *testing.T) {
	c := changed(t, change{"clone.go", "func PageSize() int {", "func PageSize(...bool) int {"})
	require.ErrorContains(t, run(c, false), "PageSize: changed from func() int to func(...bool) int")
}

func TestOnlyTheMoveOfAnInternalTypeIsExcused(t *testing.T) {
	const was = "./sizeclass.Round: changed from func(" + project + "/internal/mem.Size) int to func(" + project
	assert.True(t, onlyMoved(was+"/internal/base/mem.Size) int"))
	assert.False(t, onlyMoved(was+"/internal/base/mem.Offset) int"))
	assert.False(t, onlyMoved(was+"/internal/base/mem.Size) uint"))
	assert.False(t, onlyMoved("./sizeclass.Round: removed"))
}
