//go:build cgo

package clients

import "github.com/apache/arrow-go/v18/arrow/memory/mallocator"

func init() { peers["mallocator"] = mallocator.NewMallocator() }
