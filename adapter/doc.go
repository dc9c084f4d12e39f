// Package adapter lets other libraries draw their memory from any
// [quarry.Allocator].
//
// The adapters satisfy those libraries' interfaces by having the right methods,
// so this package imports none of them.
//
// There is no buffer pool for gRPC, because gRPC does not return every buffer
// it takes. It leaves some to the garbage collector, and here they would leak.
package adapter

import "github.com/quarry-alloc/quarry"

func orDefault(a quarry.Allocator) quarry.Allocator {
	if a == nil {
		return quarry.Default()
	}
	return a
}
