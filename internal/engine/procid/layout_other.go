//go:build !freebsd && !windows

package procid

const mToG = mToGUsual
