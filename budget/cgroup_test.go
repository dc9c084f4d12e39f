package budget

import (
	"io/fs"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	otherMounts = "22 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw\n" +
		"31 25 0:27 / /cg/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
	v2Mount = "30 25 0:26 / /cg rw,nosuid shared:4 master:1 - cgroup2 cgroup2 rw,nsdelegate\n"
	v1Mount = "32 25 0:28 / /cg/memory rw - cgroup cgroup rw,memory\n"
	v1None  = "9223372036854771712"
)

type files = map[string]string

func tree(membership, mounts string, rest files) fstest.MapFS {
	root := fstest.MapFS{
		"proc/self/cgroup":    {Data: []byte(membership + "\n")},
		"proc/self/mountinfo": {Data: []byte(otherMounts + mounts)},
	}
	for name, text := range rest {
		root[name] = &fstest.MapFile{Data: []byte(text + "\n")}
	}
	return root
}

func TestCgroupLimit(t *testing.T) {
	for name, c := range map[string]struct {
		root fs.FS
		want int64
	}{
		"no proc":     {fstest.MapFS{}, unlimited},
		"not mounted": {tree("0::/a", "", files{"cg/a/memory.max": "100"}), unlimited},
		"junk lines":  {tree("junk\n0::/", "junk\n1 2 - 3\n"+v2Mount, files{"cg/memory.max": "100"}), 100},

		"v2 in a namespace": {tree("0::/", v2Mount, files{"cg/memory.max": "8589934592", "memory.max": "1"}), 8 << 30},
		"v2 max":            {tree("0::/a", v2Mount, files{"cg/a/memory.max": "max", "cg/a/memory.high": "max"}), unlimited},
		"v2 high":           {tree("0::/a", v2Mount, files{"cg/a/memory.max": "200", "cg/a/memory.high": "100"}), 100},
		"v2 leaf is tighter": {tree("0::/a/b", v2Mount,
			files{"cg/a/memory.max": "200", "cg/a/b/memory.max": "100", "cg/a/c/memory.max": "1"}), 100},
		"v2 ancestor is tighter": {tree("0::/a/b/c", v2Mount,
			files{"cg/a/memory.max": "100", "cg/a/b/memory.max": "max", "cg/a/b/c/memory.max": "200"}), 100},
		"v2 leaf has no controller": {tree("0::/a/b", v2Mount, files{"cg/a/memory.max": "100"}), 100},
		"v2 outside the namespace":  {tree("0::/../b", v2Mount, files{"cg/memory.max": "1", "b/memory.max": "1"}), unlimited},
		"v2 odd names": {tree("0::/a b/c:d", `30 25 0:26 /a\040b /my\040cg rw - cgroup2  rw`,
			files{"my cg/c:d/memory.max": "100"}), 100},
		"v2 mount of a sibling": {tree("0::/ab", "30 25 0:26 /a /x rw - cgroup2 none rw\n"+v2Mount,
			files{"x/memory.max": "1", "x/b/memory.max": "1", "cg/ab/memory.max": "100"}), 100},
		"v2 mounted twice": {tree("0::/a/b", "30 25 0:26 /a/b /x rw - cgroup2 none rw\n"+v2Mount,
			files{"x/memory.max": "200", "cg/a/memory.max": "100"}), 100},

		"v1 none": {tree("4:memory:/a", v1Mount, files{"cg/memory/a/memory.limit_in_bytes": v1None}), unlimited},
		"v1 none on an old kernel": {tree("4:memory:/", v1Mount,
			files{"cg/memory/memory.limit_in_bytes": "18446744073709551615"}), unlimited},
		"v1 nested": {tree("5:cpu,cpuacct:/z\n4:memory:/a/b", v1Mount, files{
			"cg/memory/a/memory.limit_in_bytes": "100", "cg/memory/a/b/memory.limit_in_bytes": v1None,
			"cg/cpu/a/memory.limit_in_bytes": "1",
		}), 100},
		"v1 in a container": {tree("4:blkio,memory:/docker/1f", "32 25 0:28 /docker/1f /cg/m ro - cgroup cgroup rw,blkio,memory",
			files{"cg/m/memory.limit_in_bytes": "100"}), 100},
		"v1 hidden ancestor": {tree("4:memory:/", v1Mount, files{
			"cg/memory/memory.limit_in_bytes": v1None,
			"cg/memory/memory.stat":           "rss 5\nhierarchical_memory_limit 100\nhierarchical_memsw_limit 1",
		}), 100},
		"hybrid": {tree("0::/a\n4:memory:/a", v2Mount+v1Mount,
			files{"cg/a/memory.max": "1", "cg/memory/a/memory.limit_in_bytes": "100"}), 100},
	} {
		t.Run(name, func(t *testing.T) {
			got, err := cgroupLimit(c.root)
			require.NoError(t, err)
			assert.Equal(t, c.want, got)
		})
	}
}

func TestBadCgroupFileIsNamed(t *testing.T) {
	for _, text := range []string{"lots", "-5", "0", "1G", ""} {
		_, err := detect(unlimited, tree("0::/a", v2Mount, files{"cg/a/memory.max": text}))
		assert.ErrorContains(t, err, `/cg/a/memory.max: "`+text+`"`)
	}
	_, err := detect(unlimited, tree("0::/a", v2Mount, files{"cg/a/memory.max/not-a-file": ""}))
	assert.ErrorContains(t, err, "cg/a/memory.max")
}

// closedFS refuses to open what lies under a folder.
type closedFS struct {
	fs.FS
	folder string
}

func (c closedFS) Open(name string) (fs.File, error) {
	if strings.HasPrefix(name, c.folder) {
		return nil, &fs.PathError{Op: "open", Path: name, Err: fs.ErrPermission}
	}
	return c.FS.Open(name)
}

func TestAMountThatIsClosedLeavesTheOtherToServe(t *testing.T) {
	const calico = "40 25 0:26 / /run/calico/cgroup rw - cgroup2 none rw\n"
	for _, mounts := range []string{v2Mount + calico, calico + v2Mount} {
		limit, err := cgroupLimit(closedFS{tree("0::/a", mounts, files{"cg/a/memory.max": "100"}), "run/"})
		require.NoError(t, err)
		assert.EqualValues(t, 100, limit)
	}
	_, err := cgroupLimit(closedFS{tree("0::/a", calico, nil), "run/"})
	assert.ErrorIs(t, err, fs.ErrPermission)
	assert.ErrorContains(t, err, "run/calico/cgroup/a/memory.max")
}
