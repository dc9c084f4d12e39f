//go:build !freebsd && !windows

package pinless

const mToG = mToGUsual
