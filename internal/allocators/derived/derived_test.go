package derived

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/quarry-alloc/quarry/api"
)

func TestAFaultySource(t *testing.T) {
	freed := 0
	allocFrom := func(b []byte, err error) error {
		a := New(Funcs{Alloc: func(int) ([]byte, error) { return b, err }, Free: func([]byte) { freed++ }})
		_, err = a.Alloc(64, 0)
		return err
	}
	cause := errors.New("device full")
	assert.ErrorIs(t, allocFrom(nil, cause), cause)
	assert.ErrorIs(t, allocFrom(nil, cause), api.ErrOutOfMemory)
	assert.ErrorIs(t, allocFrom(nil, nil), api.ErrOutOfMemory)
	assert.NotErrorIs(t, allocFrom(nil, api.ErrClosed), api.ErrOutOfMemory)
	assert.Zero(t, freed)
	assert.ErrorContains(t, allocFrom(make([]byte, 32), nil), "returned 32 bytes")
	assert.ErrorContains(t, allocFrom(make([]byte, 128)[1:], nil), "aligned to 8")
	assert.Equal(t, 2, freed)
}
