// Package aligned holds the rules for alignment.
//
// [Check] is for authors of allocators. Anything here whose signature names an
// internal type is there for Quarry's engine.
package aligned

import (
	"fmt"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

const (
	// Default is the alignment that an align argument of 0 stands for.
	Default = 8
	// Max is the largest valid alignment.
	Max = 1 << 30
)

// Check validates the arguments of an allocation and returns the alignment to
// meet, which is at least [Default]. The error wraps [api.ErrInvalidSize] or
// [api.ErrInvalidAlign].
func Check(size, align int) (int, error) {
	if size < 0 || !Valid(mem.Size(align)) {
		return 0, explain(size, align)
	}
	return max(align, Default), nil
}

func explain(size, align int) error {
	if size < 0 {
		return fmt.Errorf("%w: %d is negative", api.ErrInvalidSize, size)
	}
	return fmt.Errorf("%w: %d is not 0 or a power of two up to 1 GiB", api.ErrInvalidAlign, align)
}
