// Package container provides collections that keep their contents in an
// allocator's memory, where the garbage collector neither scans nor counts
// them: [Vector], [Map], [BytesMap], [List] and [Buffer].
//
// They share these rules.
//
//   - A container keeps the allocator it started with. Nil means
//     [quarry.Default]. The zero value is an empty container that takes the
//     default when it first needs memory. Do not copy a container; Clone it.
//     go vet reports a copy.
//   - Call Free when done, or the memory leaks. Clear empties a container and
//     keeps its capacity. After either, the container can be used again.
//     Removing elements gives no capacity back, though a BytesMap frees each
//     entry's block at once. For that, the maps have Compact and a Vector has Shrink.
//   - Free a container before closing or resetting its allocator. Afterwards its
//     memory is gone, and any call on it, Free included, may crash.
//   - A call that cannot get memory returns the allocator's error and leaves the
//     contents as they were, except for [Buffer.ReadFrom]. Before giving up, a
//     vector or buffer asks for its exact need, and a map reclaims deleted slots.
//   - Elements, keys and values must hold no Go pointers. Constructors panic
//     with an error that wraps [api.ErrGoPointers] and names the field; a zero
//     value returns that error from the first call that adds to it. Store a
//     [quarry.Ptr], [quarry.Slice] or [quarry.String] in a pointer's place.
//   - Any number of goroutines may read a container at once, iteration and Clone
//     included, provided that none is changing it.
//
// Elements that own memory are handled by a [Destructor] and a [CloneFunc].
package container
