// Package container provides collections that keep their contents in an
// allocator's memory, where the garbage collector neither scans nor counts
// them: [Vector], [Map], [StringMap], [BytesMap], [OrderedMap], [List] and [Buffer].
//
// They share these rules.
//
//   - A container keeps the allocator it started with. Nil means
//     [quarry.Default]. The zero value is an empty container that takes the
//     default when it first needs memory.
//   - A container may be moved, as in store{m: *NewBytesMap(a)}, while it has no
//     memory: before its first use, and after Free. Calls on any other copy panic.
//     Keep a pointer to it, or Clone it.
//   - Call Free when done, or the memory leaks. Clear empties a container and
//     keeps its capacity, except an OrderedMap's. After either, the container can be used again.
//     Removing elements frees the blocks of their keys, and an OrderedMap's emptied
//     nodes. For the rest, the maps and a List have Compact, and a Vector has Shrink.
//   - Once its [quarry.Heap] is closed or its [quarry.Pool] reset, a container's
//     memory is gone. Free then runs no destructor, and only leaves it empty. Other
//     calls panic with an error that wraps [api.ErrClosed], except for a few of the
//     quickest, which do so only over package checked: Len, Cap and Available, and
//     a Vector's At, Ptr, Set and Pop.
//   - A call that cannot get memory returns the allocator's error and leaves the
//     contents as they were, except for [Buffer.ReadFrom]. Before giving up, a
//     vector or buffer asks for its exact need, and a map reclaims deleted slots.
//   - Elements, keys and values must hold no Go pointers. Constructors panic
//     with an error that wraps [api.ErrGoPointers] and names the field; a zero
//     value returns that error from the first call that adds to it. Store a
//     [quarry.Ptr], [quarry.Slice] or [quarry.String] in a pointer's place.
//     The keys of a StringMap or an OrderedMap may be strings, which it copies.
//   - Any number of goroutines may read a container at once, iteration and Clone
//     included, provided that none is changing it. A call that sees another
//     goroutine's write under way panics with "concurrent writes". As with Go's
//     maps, that can miss; the race detector sees every call, on any allocator.
//
// Elements that own memory are handled by a [Destructor] and a [CloneFunc].
package container
