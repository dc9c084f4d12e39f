//go:build !unix && !windows

package checked_test

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/quarry-alloc/quarry/checked"
)

func TestGuardPagesAreUnsupported(t *testing.T) {
	_, err := checked.New(nil, checked.GuardPages()).Alloc(8, 0)
	assert.ErrorIs(t, err, errors.ErrUnsupported)
}
