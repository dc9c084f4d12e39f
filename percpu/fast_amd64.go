//go:build amd64 && gc && goexperiment.regabiargs && go1.26 && !go1.28 && !purego && !race && !asan && !msan && !quarryhooks && (linux || darwin || freebsd || windows)

package percpu

import (
	"unsafe"

	"golang.org/x/sys/cpu"

	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/procid"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/sizeclass"
)

// What the assembly needs of other packages. Only this one's constants reach go_asm.h.
//
//nolint:unused
const (
	gToM = procid.GToM
	mToP = procid.MToP

	defaultAlign  = aligned.Default
	tileShift     = mem.TileShift
	maxBinSize    = mem.MaxBinSize
	pageSize      = mem.PageSize
	maxSlabSize   = mem.MaxSlabSize
	maxCachedSize = mem.MaxCachedSize
	slabClasses   = mem.SlabClasses

	leafShift     = span.LeafShift
	rootLeaves    = span.RootLeaves
	keyOffset     = span.KeyOffset
	startMask     = span.StartMask
	limitShift    = span.LimitShift
	pShift        = span.PShift
	cacheableMask = span.CacheableMask
	cacheableBits = span.CacheableBits

	cachedPs = MaxCaches

	// Runs of over 512 KiB are freed in Go, whose CAS also catches two frees at the same instant.
	plainClasses = 112
)

// The assembly multiplies by shifting. This stops compiling if a size changes.
const (
	binShift       = 6
	tileBytesShift = 4

	_ = -((unsafe.Sizeof(Bin{}) ^ 1<<binShift) | (span.TileBytes ^ 1<<tileBytesShift))
)

// runShape is what the Go path works out from the class of a run.
type runShape struct {
	size  uint32
	entry uint32 // but for the start
}

var (
	runShapes [mem.CachedClasses]runShape
	binAt     [mem.MaxSlabSize / 8]uint16 // the bin's offset in a Cache, by the block's last byte
	inGo      Paths                       // the assembly jumps here when it cannot serve a call
)

// Go never calls these seven by name, which would pass their arguments on the stack.

func pop()       //nolint:unused
func popZeroed() //nolint:unused
func popLarge()  //nolint:unused
func popRun()    //nolint:unused
func pushRun()   //nolint:unused
func pushLarge() //nolint:unused
func push()      //nolint:unused

func routines() (pop, popZeroed, push procid.Code)

// InAssembly returns paths that serve what they can in assembly, and leave the rest to p.
// If the runtime or the processor is not what that needs, it returns p and false. So does
// any call after the engine's own, at start-up.
func (p Paths) InAssembly() (Paths, bool) {
	if inGo.Free != nil || !cpu.X86.HasAVX2 || !cpu.X86.HasBMI1 || !cpu.X86.HasBMI2 || !procid.Sound(func() int { return int(Pin()) }, Unpin) {
		return p, false
	}
	for i := range binAt {
		binAt[i] = uint16(unsafe.Offsetof(Cache{}.bins)) + uint16(sizeclass.Of(mem.Size(8*i+1)))<<binShift
	}
	for class := mem.SlabClasses; class < mem.CachedClasses; class++ {
		runShapes[class] = runShape{uint32(sizeclass.Size(class)), uint32(span.PlainRunEntry(0, class))}
	}
	inGo = p
	type alloc = func(*Table, int, int) ([]byte, error)
	type free = func(*Table, mem.Addr, int)
	pop, popZeroed, push := routines()
	return Paths{procid.Func[alloc](pop), procid.Func[alloc](popZeroed), procid.Func[free](push)}, true
}
