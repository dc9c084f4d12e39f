package budget

import (
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"runtime/debug"
)

// Detect returns the total that the environment sets for this process:
//
//   - the runtime's soft limit, from GOMEMLIMIT or [debug.SetMemoryLimit],
//     leaving aside a running Budget's adjustments; or else
//   - on Linux, 90% of the tightest memory limit on the process's cgroup and its
//     ancestors, v1 or v2. The rest is for what neither heap counts.
//
// If there is neither, it returns [ErrNoLimit].
func Detect() (int64, error) {
	process.Lock()
	defer process.Unlock()
	if b := process.running; b != nil {
		return detect(b.previous, hostFiles())
	}
	return detect(debug.SetMemoryLimit(-1), hostFiles())
}

// hostFiles returns the file system to look for cgroups in, or nil.
var hostFiles = func() fs.FS {
	if runtime.GOOS != "linux" {
		return nil
	}
	return os.DirFS("/")
}

func detect(softLimit int64, root fs.FS) (int64, error) {
	if softLimit != unlimited {
		return softLimit, nil
	}
	if root == nil {
		return 0, ErrNoLimit
	}
	limit, err := cgroupLimit(root)
	if err != nil {
		return 0, fmt.Errorf("budget: reading the cgroup's limit: %w", err)
	}
	if limit == unlimited {
		return 0, ErrNoLimit
	}
	return limit - limit/10, nil
}
