//go:build linux && amd64

package quarry_test

import (
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/engine/procid"
)

const module = "github.com/quarry-alloc/quarry"

// layers lists the folders from the bottom up, as docs/internals/design.md draws them. A
// package, tests included, may import only its own row and those before it.
var layers = [][]string{
	{"api", "internal/base", "internal/testutil"},
	{"internal/misuse", "internal/cache/eviction", "internal/cache/snapshot", "internal/cache/codec"},
	{"internal/engine/osmem", "internal/engine/procid", "internal/engine/profile"},
	{"internal/engine/span"},
	{"sizeclass", "aligned", "realloc"},
	{"slab", "internal/engine/shadow"},
	{"percpu"},
	{"internal/engine/heap", "internal/allocators", "internal/reclaim"},
	// The root's tests use checked and apitest, whose tests use the root.
	{"", "api/apitest", "checked"},
	{"internal/cache/bytecache", "internal/container"},
	{"container", "reclaim", "cache"},
	{"adapter", "observe", "budget", "watch"},
	{"bench", "stress", "examples", "proof"},
}

func layerOf(pkg string) int {
	for folder := strings.TrimPrefix(pkg[len(module):], "/"); ; {
		if i := slices.IndexFunc(layers, func(row []string) bool { return slices.Contains(row, folder) }); i >= 0 {
			return i
		}
		parent := strings.LastIndex(folder, "/")
		if parent < 0 {
			return -1
		}
		folder = folder[:parent]
	}
}

func goCommand(t *testing.T, args ...string) string {
	out, err := exec.CommandContext(t.Context(), "go", args...).CombinedOutput()
	require.NoError(t, err, "%s", out)
	return string(out)
}

func TestImportsRunDownTheLayers(t *testing.T) {
	const format = `{{.ImportPath}} {{join .Imports " "}} {{join .TestImports " "}} {{join .XTestImports " "}}`
	for line := range strings.Lines(goCommand(t, "list", "-tags=quarryhooks", "-f", format, "./...")) {
		if names := strings.Fields(line); strings.HasPrefix(line, module) {
			require.NotEqual(t, -1, layerOf(names[0]), "%s is in no layer", names[0])
			for _, imported := range names[1:] {
				if strings.HasPrefix(imported, module) {
					assert.LessOrEqual(t, layerOf(imported), layerOf(names[0]), "%s imports %s", names[0], imported)
				}
			}
		}
	}
}

// A fast path that the compiler stops inlining still works, at a third of the speed.
func TestTheFastPathIsInlined(t *testing.T) {
	// In Go it pins, and otherwise calls only slow paths. The assembly is called by a register.
	wants := map[string][2]string{"purego": {`runtime\.procPin`, `(allocSlow|allocUnusual|freeSlow|park|HandOut)\(SB`}}
	if procid.Built {
		wants[""] = [2]string{`\t[A-Z0-9]+$`, `\t[A-Z0-9]+$`}
	}
	for tags, want := range wants {
		code := goCommand(t, "build", "-tags="+tags, "-gcflags=-S", ".")
		for _, method := range []string{"Alloc", "AllocZeroed", "Free"} {
			_, body, _ := strings.Cut(code, "\n"+module+".(*Heap)."+method+" STEXT")
			body, _, _ = strings.Cut(body, " STEXT")
			calls := regexp.MustCompile(`CALL\t\S+`).FindAllString(body, -1)
			assert.True(t, slices.ContainsFunc(calls, regexp.MustCompile(want[0]).MatchString), "%s calls %q", method, calls)
			for _, call := range calls {
				assert.Regexp(t, `\truntime\.|`+want[1], call, method)
			}
		}
	}
}

// See container/inlining.go.
func TestTheContainersHelpersAreInlinedInAProgram(t *testing.T) {
	code := goCommand(t, "build", "-gcflags=-S", "./container/testdata/user")
	calls := regexp.MustCompile(`CALL\t\S+`).FindAllString(code, -1)
	require.Contains(t, strings.Join(calls, " "), "btree.(*Tree).MakeRoom", "the maps' methods are compiled there")
	for _, call := range calls {
		assert.NotRegexp(t, `/mem\.Addr\.|/btree\.(Node|\(\*Shape\))\.|/hashindex\.(\(\*WordSeed\)|Hash|Probe|ShortWords|SameLongText)\b`, call)
	}
}
