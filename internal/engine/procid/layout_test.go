//go:build amd64 && gc && goexperiment.regabiargs && go1.26 && !go1.28 && !purego && !race && !asan && !msan && !quarryhooks && (linux || darwin || freebsd || windows)

package procid

import (
	"go/build"
	"go/importer"
	"go/token"
	"go/types"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// The check at start-up sees only the OS that it runs on. This reads the runtime's source.
func TestTheOffsetsAreThoseOfEachOS(t *testing.T) {
	defer func(old build.Context) { build.Default = old }(build.Default)
	for goos, mToG := range map[string]int{"linux": mToGUsual, "darwin": mToGUsual, "freebsd": mToGFreeBSD, "windows": mToGWindows} {
		build.Default.GOOS, build.Default.CgoEnabled = goos, false
		runtime, err := importer.ForCompiler(token.NewFileSet(), "source", nil).Import("runtime")
		require.NoError(t, err)
		offset := func(of, field string) int {
			fields := slices.Collect(runtime.Scope().Lookup(of).Type().Underlying().(*types.Struct).Fields())
			i := slices.IndexFunc(fields, func(f *types.Var) bool { return f.Name() == field })
			return int(types.SizesFor("gc", "amd64").Offsetsof(fields)[i])
		}
		require.Equal(t, []int{GToM, mToG, mToG + gToP, pToM, 0},
			[]int{offset("g", "m"), offset("m", "curg"), offset("m", "p"), offset("p", "m"), offset("p", "id")}, goos)
	}
}
