//go:build race

package norace

import (
	"runtime"
	"unsafe"
)

func hide() { runtime.RaceDisable() }
func show() { runtime.RaceEnable() }

// HandOver tells the race detector that what this goroutine has done so far
// happens before a later [TakeOver] of b.
func HandOver(b []byte) { runtime.RaceReleaseMerge(unsafe.Pointer(unsafe.SliceData(b))) }

// TakeOver is the other half of [HandOver].
func TakeOver(b []byte) { runtime.RaceAcquire(unsafe.Pointer(unsafe.SliceData(b))) }
