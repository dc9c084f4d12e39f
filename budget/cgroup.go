package budget

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"path"
	"slices"
	"strconv"
	"strings"
)

// unlimited stands for no limit, as it does for the runtime.
const unlimited = math.MaxInt64

// cgroup is the process's place in the hierarchy that controls memory.
type cgroup struct {
	path string
	v1   bool
}

// cgroupLimit returns the tightest memory limit on this process, or unlimited.
// root is the file system, from "/".
func cgroupLimit(root fs.FS) (int64, error) {
	membership, err := readOptional(root, "/proc/self/cgroup")
	if err != nil {
		return 0, err
	}
	group, ok := memoryCgroup(membership)
	if !ok {
		return unlimited, nil
	}
	mounts, err := readOptional(root, "/proc/self/mountinfo")
	if err != nil {
		return 0, err
	}
	// A hierarchy may be mounted more than once, each showing a different part. One that is
	// closed to this process is an error only if it has no other.
	limit, served := int64(unlimited), false
	var denied error
	for line := range strings.Lines(mounts) {
		if top, dir, ok := group.locate(line); ok {
			switch n, err := group.limit(root, top, dir); {
			case err == nil:
				limit, served = min(limit, n), true
			case errors.Is(err, fs.ErrPermission):
				denied = err
			default:
				return 0, err
			}
		}
	}
	if !served && denied != nil {
		return 0, denied
	}
	return limit, nil
}

// memoryCgroup reads /proc/self/cgroup, whose lines are "id:controllers:path".
// Where both versions are mounted, a v1 memory controller is the one in force.
func memoryCgroup(membership string) (group cgroup, found bool) {
	for line := range strings.SplitSeq(membership, "\n") {
		switch f := strings.SplitN(line, ":", 3); {
		case len(f) < 3:
		case listsMemory(f[1]):
			return cgroup{path: f[2], v1: true}, true
		case f[0] == "0":
			group, found = cgroup{path: f[2]}, true
		}
	}
	return group, found
}

func listsMemory(list string) bool { return slices.Contains(strings.Split(list, ","), "memory") }

// unescape undoes the quoting of paths in mountinfo.
var unescape = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`).Replace

// locate reads one line of /proc/self/mountinfo. If that mount shows the group,
// it returns the mount point and the group's directory. The line is
//
//	id parent device root mount-point options [tags] - type source super-options
func (g cgroup) locate(line string) (top, dir string, ok bool) {
	before, after, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " - ")
	mount, kind := strings.Split(before, " "), strings.Split(after, " ")
	if len(mount) < 5 || len(kind) < 3 {
		return "", "", false
	}
	if g.v1 && (kind[0] != "cgroup" || !listsMemory(kind[2])) || !g.v1 && kind[0] != "cgroup2" {
		return "", "", false
	}
	below, ok := strings.CutPrefix(g.path+"/", strings.TrimSuffix(unescape(mount[3]), "/")+"/")
	// A group outside the process's cgroup namespace is given as "/../name".
	if !ok || slices.Contains(strings.Split(below, "/"), "..") {
		return "", "", false
	}
	top = path.Join("/", unescape(mount[4]))
	return top, path.Join(top, below), true
}

// limit returns the tightest limit from dir up to top.
func (g cgroup) limit(root fs.FS, top, dir string) (int64, error) {
	// Above memory.high the kernel throttles a process; above memory.max it kills.
	files := []string{"memory.max", "memory.high"}
	if g.v1 {
		files = []string{"memory.limit_in_bytes"}

		// The kernel's own answer also covers ancestors that are not mounted here.
		name := path.Join(dir, "memory.stat")
		stat, err := readOptional(root, name)
		if err != nil {
			return 0, err
		}
		for line := range strings.Lines(stat) {
			if value, ok := strings.CutPrefix(line, "hierarchical_memory_limit "); ok {
				return parseLimit(name, value)
			}
		}
	}
	limit := int64(unlimited)
	for ; ; dir = path.Dir(dir) {
		for _, file := range files {
			n, err := readLimit(root, path.Join(dir, file))
			if err != nil {
				return 0, err
			}
			limit = min(limit, n)
		}
		if dir == top {
			return limit, nil
		}
	}
}

// readLimit takes a missing file for no limit: the root group has none, and nor
// does a group whose parent has not enabled the memory controller.
func readLimit(root fs.FS, name string) (int64, error) {
	text, err := readOptional(root, name)
	if err != nil || text == "" {
		return unlimited, err
	}
	return parseLimit(name, text)
}

func parseLimit(name, text string) (int64, error) {
	text = strings.TrimSpace(text)
	n, err := strconv.ParseUint(text, 10, 64)
	switch {
	case text == "max", err == nil && n >= 1<<62: // v1 gives the largest multiple of a page
		return unlimited, nil
	case err != nil || n == 0:
		return 0, fmt.Errorf("%s: %q is not a positive number of bytes", name, text)
	}
	return int64(n), nil
}

// readOptional returns the text of a file, or "" if there is no such file.
func readOptional(root fs.FS, name string) (string, error) {
	data, err := fs.ReadFile(root, strings.TrimPrefix(name, "/"))
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	return string(data), err
}
