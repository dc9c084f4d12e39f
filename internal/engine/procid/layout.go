// Package procid lets assembly use its P's data without pinning the goroutine.
//
// Go never preempts assembly. So a routine that reads its P's number, and is done with
// that P's data before it returns or jumps to Go, has been as good as pinned: it keeps
// its P, and a stop of the world waits for it. It must call nothing, and have no frame.
//
// That rests on three things that Go does not promise: the rule just given, where the
// runtime keeps the P's number, and the registers in which Go passes arguments. So
// [Built] is true only for the versions of Go that the tests run on, and [Sound] checks
// the last two in the running program.
package procid

// Offsets in the runtime's structs on amd64. Register R14 holds the goroutine's g, which
// leads to its thread's m, and that to its p. The p begins with its number, as an int32.
const (
	GToM = 48
	MToP = mToG + gToP

	gToP = 24 // from an m's goroutine to its p
	pToM = 48
)

// The offset in an m of the goroutine that it runs. It follows the OS's signal state.
const (
	mToGUsual   = 184
	mToGFreeBSD = 192
	mToGWindows = 136
)
