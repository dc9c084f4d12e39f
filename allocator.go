package quarry

import "github.com/quarry-alloc/quarry/api"

// Allocator is the interface that every allocator implements, and the type for
// a library to accept. Wherever this package takes one, nil means [Default].
type Allocator = api.Allocator

// The errors of package api, which describes each. They arrive wrapped with the
// details, so test for them with [errors.Is].
var (
	ErrOutOfMemory  = api.ErrOutOfMemory
	ErrInvalidSize  = api.ErrInvalidSize
	ErrInvalidAlign = api.ErrInvalidAlign
	ErrInvalidFree  = api.ErrInvalidFree
	ErrClosed       = api.ErrClosed
	ErrGoPointers   = api.ErrGoPointers
)
