//go:build !(amd64 || arm64)

package quarry_test

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
)

func TestUnsupportedPlatformFallsBackOnGoHeap(t *testing.T) {
	_, err := quarry.NewHeap(quarry.Config{})
	require.ErrorIs(t, err, errors.ErrUnsupported)
	require.Same(t, quarry.GoHeap(), quarry.Default())

	s := quarry.Append(nil, quarry.Make[int32](nil, 2), 7)
	require.Equal(t, []int32{0, 0, 7}, s)
	quarry.FreeSlice(nil, &s)
}
