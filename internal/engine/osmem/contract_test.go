package osmem

import (
	"bytes"
	"errors"
	"math"
	"os"
	"runtime"
	"strconv"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// system returns a System that must end the test with nothing mapped.
func system(t *testing.T) *System {
	if !Supported {
		t.Skip("no heap on this platform")
	}
	s := new(System)
	t.Cleanup(func() {
		assert.Zero(t, s.Mapped.Load())
		assert.Zero(t, s.Metadata.Load())
	})
	return s
}

// usable maps and commits size bytes until the test ends.
func usable(t *testing.T, s *System, size int) mem.Addr {
	a, err := s.Map(size)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, s.Unmap(a, size)) })
	require.NoError(t, s.Commit(a, size))
	return a
}

func fill(a mem.Addr, size int, v byte) { copy(a.Block(size, size), bytes.Repeat([]byte{v}, size)) }

func holds(a mem.Addr, size int, v byte) bool {
	return bytes.Count(a.Block(size, size), []byte{v}) == size
}

func TestFreshMemoryIsAlignedAndZero(t *testing.T) {
	s := system(t)
	size := 5 * PageSize()
	a := usable(t, s, size)
	assert.Zero(t, a%mem.Addr(PageSize()))
	assert.True(t, holds(a, size, 0))
	assert.EqualValues(t, size, s.Mapped.Load())
}

func TestCommitLeavesUsableMemoryAlone(t *testing.T) {
	s := system(t)
	page := PageSize()
	a := usable(t, s, 4*page)
	fill(a, 4*page, 7)
	require.NoError(t, s.Purge(a.Add(3*page), page))
	require.NoError(t, s.Commit(a, 4*page))
	assert.True(t, holds(a, 3*page, 7))
}

func TestPurgeTakesOnlyItsPages(t *testing.T) {
	s := system(t)
	page := PageSize()
	a := usable(t, s, 4*page)
	fill(a, 4*page, 7)
	middle := a.Add(page)

	require.NoError(t, s.Purge(middle, page))
	require.NoError(t, s.Purge(middle, 2*page), "some of it is already reserved")
	require.NoError(t, s.Commit(middle, 2*page))
	if PurgeZeroes() {
		assert.True(t, holds(middle, 2*page, 0))
	}
	fill(middle, 2*page, 9)
	assert.True(t, holds(a, page, 7))
	assert.True(t, holds(middle, 2*page, 9))
	assert.True(t, holds(a.Add(3*page), page, 7))
}

func TestAbsurdMapFails(t *testing.T) {
	s := system(t)
	_, err := s.Map(math.MaxInt &^ (PageSize() - 1))
	assert.Error(t, err)
	assert.EqualValues(t, 1, s.Calls.Load())
}

func TestRemapKeepsContents(t *testing.T) {
	for _, mayMove := range []bool{false, true} {
		s := system(t)
		size, grown := 4*PageSize(), 64*PageSize()
		a, err := s.Map(size)
		require.NoError(t, err)
		require.NoError(t, s.Commit(a, size))
		fill(a, size, 7)

		moved, err := s.Remap(a, size, grown, mayMove)
		if runtime.GOOS != "linux" {
			require.ErrorIs(t, err, errors.ErrUnsupported)
		} else if mayMove {
			require.NoError(t, err)
		}
		if err != nil {
			moved, grown = a, size
		}
		assert.True(t, mayMove || moved == a)
		assert.True(t, holds(moved, size, 7))
		assert.True(t, holds(moved.Add(size), grown-size, 0))
		assert.EqualValues(t, grown, s.Mapped.Load())
		require.NoError(t, s.Unmap(moved, grown))
	}
}

func TestHugePageAdviceKeepsContents(t *testing.T) {
	const size = 4 << 20
	s := system(t)
	a := usable(t, s, size)
	fill(a, size, 7)
	s.HugePages(a, size, true)
	s.HugePages(a, size, false)
	assert.True(t, holds(a, size, 7))
}

// A barrier may be missing, but one that needs registering must not fail once
// and then work.
func TestBarrierIsSteady(t *testing.T) {
	s := system(t)
	first := s.Barrier()
	t.Log("barrier:", first)
	for range 10 {
		assert.Equal(t, first, s.Barrier())
	}
}

func TestCallsDoNotAllocate(t *testing.T) {
	s := system(t)
	size := PageSize()
	var failure error
	assert.Zero(t, testing.AllocsPerRun(20, func() {
		a, err := s.Map(size)
		failure = errors.Join(failure, err, s.Commit(a, size), s.Purge(a, size), s.Unmap(a, size))
	}))
	assert.NoError(t, failure)
}

func TestEnsureHasOneWinner(t *testing.T) {
	type record [1000]uint64
	s := system(t)
	for range 50 {
		var link atom.Link[record]
		var got [4]*record
		var g errgroup.Group
		for i := range got {
			g.Go(func() (err error) {
				got[i], err = Ensure(s, &link)
				return err
			})
		}
		require.NoError(t, g.Wait())
		for _, p := range got {
			require.Same(t, link.Load(), p)
		}
		assert.Zero(t, *got[0])
		assert.EqualValues(t, unsafe.Sizeof(record{}), s.Metadata.Load())
		require.NoError(t, Delete(s, got[0]))
	}
}

// An emulator that ignored its flag would leave large pages untested.
func TestThePageSizeIsTheOneExpected(t *testing.T) {
	want, ok := os.LookupEnv("QUARRY_EXPECT_PAGE_SIZE")
	if !ok {
		t.Skip("QUARRY_EXPECT_PAGE_SIZE is not set")
	}
	require.Equal(t, want, strconv.Itoa(PageSize()))
}
