//go:build amd64 || arm64

package adapter_test

import (
	"bytes"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/adapter"
	"github.com/quarry-alloc/quarry/container"
)

func residentBytes(t *testing.T) int {
	statm, err := os.ReadFile("/proc/self/statm")
	require.NoError(t, err)
	pages, err := strconv.Atoi(strings.Fields(string(statm))[1])
	require.NoError(t, err)
	return pages * os.Getpagesize()
}

// readsTakeMemory reports whether this kernel gives a page memory when it is only read.
func readsTakeMemory(t *testing.T) bool {
	const size = 32 << 20
	b, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	require.NoError(t, err)
	defer func() { require.NoError(t, unix.Munmap(b)) }()
	_ = unix.Madvise(b, unix.MADV_NOHUGEPAGE) // a kernel without huge pages refuses this
	before := residentBytes(t)
	require.Equal(t, size, bytes.Count(b, []byte{0}))
	return residentBytes(t)-before > size/2
}

// wrapped hides that an allocator is a Heap.
type wrapped struct{ quarry.Allocator }

// Each way to grow starts from 5 bytes in a block whose rest is dirty.
func TestZeroedGrowthLeavesTheTailOutOfMemory(t *testing.T) {
	const dirty, size = 3 << 20, 256 << 20
	// Only a read can tell that another allocator's memory is zero.
	sparesWrapped := !readsTakeMemory(t)
	t.Log("a wrapped heap's tail can stay out of memory:", sparesWrapped)
	for name, grow := range map[string]func(quarry.Allocator) []byte{
		"Realloc": func(a quarry.Allocator) []byte {
			s := quarry.Append(a, nil, bytes.Repeat([]byte{1}, dirty)...)[:5]
			require.NoError(t, quarry.Realloc(a, &s, size))
			return s
		},
		"Vector": func(a quarry.Allocator) []byte {
			v := container.NewVector[byte](a)
			require.NoError(t, v.Append(bytes.Repeat([]byte{1}, dirty)...))
			require.NoError(t, v.Resize(5))
			require.NoError(t, v.Resize(size))
			return v.Slice()
		},
		"Arrow": func(a quarry.Allocator) []byte {
			arrow := adapter.NewArrow(a)
			b := arrow.Allocate(dirty)
			copy(b, bytes.Repeat([]byte{1}, dirty))
			return arrow.Reallocate(size, b[:5])
		},
	} {
		for _, c := range []struct {
			hugePages quarry.HugePages
			wrap      bool
		}{{quarry.HugePagesAuto, false}, {quarry.HugePagesAlways, false}, {quarry.HugePagesNever, false}, {quarry.HugePagesNever, true}} {
			h, err := quarry.NewHeap(quarry.Config{HugePages: c.hugePages})
			require.NoError(t, err)
			var a quarry.Allocator = h
			if c.wrap {
				a = wrapped{h}
			}
			before := residentBytes(t)
			b := grow(a)
			if !c.wrap || sparesWrapped {
				require.Less(t, residentBytes(t)-before, size/4, "%s %+v", name, c)
			}
			require.Equal(t, []byte{1, 1, 1, 1, 1}, b[:5], name)
			require.Equal(t, size-5, bytes.Count(b, []byte{0}), name)
			require.NoError(t, h.Close())
		}
	}
}
