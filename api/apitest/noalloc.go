package apitest

import (
	"fmt"

	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/api"
)

// NoAlloc returns an allocator that panics when it is asked for memory, to
// assert that some code allocates nothing. Size 0 and Free(nil) are allowed.
func NoAlloc() api.Allocator { return noAlloc{} }

type noAlloc struct{}

func (noAlloc) Alloc(size, align int) ([]byte, error) {
	if _, err := aligned.Check(size, align); err != nil || size == 0 {
		return nil, err
	}
	panic(fmt.Errorf("apitest: %d bytes were asked of NoAlloc", size))
}

func (n noAlloc) AllocZeroed(size, align int) ([]byte, error) { return n.Alloc(size, align) }

func (n noAlloc) Realloc(b []byte, size, align int) ([]byte, error) {
	n.Free(b)
	return n.Alloc(size, align)
}

func (n noAlloc) Resize(b []byte, _ int) ([]byte, bool) {
	n.Free(b)
	return b, false
}

func (noAlloc) Free(b []byte) {
	if cap(b) != 0 {
		panic(fmt.Errorf("%w: the block is foreign, as NoAlloc has none", api.ErrInvalidFree))
	}
}

func (noAlloc) GoodSize(size, align int) int {
	if _, err := aligned.Check(size, align); err != nil {
		return 0
	}
	return size
}
