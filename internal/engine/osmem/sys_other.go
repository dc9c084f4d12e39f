//go:build !((linux || darwin || freebsd || windows) && (amd64 || arm64))

package osmem

import (
	"errors"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

const needsCommit, purgeZeroes = false, false

func sysMap(int) (mem.Addr, error)  { return 0, errors.ErrUnsupported }
func sysUnmap(mem.Addr, int) error  { return errors.ErrUnsupported }
func sysCommit(mem.Addr, int) error { return errors.ErrUnsupported }
func sysPurge(mem.Addr, int) error  { return errors.ErrUnsupported }
func sysBarrier() bool              { return false }
