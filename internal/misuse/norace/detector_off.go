//go:build !race

package norace

func hide() {}
func show() {}

// HandOver does nothing without the race detector.
func HandOver([]byte) {}

// TakeOver does nothing without the race detector.
func TakeOver([]byte) {}
