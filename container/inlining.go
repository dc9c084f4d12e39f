package container

// The generic methods are compiled in the program that uses them. There the compiler can inline a
// helper from a package that the program does not import, only if this one has inlined it too.
// Having each map compiled here sees to that, and adds nothing to the program.
var (
	_ interface{ Len() int } = (*Map[uint64, uint64])(nil)
	_ interface{ Len() int } = (*StringMap[uint64])(nil)
	_ interface{ Len() int } = (*OrderedMap[uint64, uint64])(nil)
)
