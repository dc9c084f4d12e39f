// Package user imports nothing of Quarry's but the containers, as a program may.
package user

import "github.com/quarry-alloc/quarry/container"

// Maps has every method of each compiled here.
var Maps = []interface{ Len() int }{
	new(container.Map[int32, int]), new(container.StringMap[int]), new(container.OrderedMap[int32, int]),
}
