//go:build amd64 && gc && goexperiment.regabiargs && go1.26 && !go1.28 && !purego && !race && !asan && !msan && !quarryhooks && (linux || darwin || freebsd || windows)

// The fast path for blocks in bins. It is bound by its number of instructions.

#include "fast_amd64.h"

// The bin at offset DX of the cache.
#define BIN(field) field(R8)(DX*1)

// PREFETCHW (SI), which Go's assembler lacks. It never faults.
#define PREFETCHW_SI BYTE $0x0F; BYTE $0x0D; BYTE $0x0E

// LAST_BYTE puts the offset of the block's last byte in DX, and goes to large if it has
// more than most. A size of 0 or less goes there too.
#define LAST_BYTE(most, large) \
	LEAQ  -1(BX), DX               \
	TESTQ $~const_defaultAlign, CX \
	JNZ   aligned                  \
sized:                             \
	CMPQ  DX, $most \
	JAE   large

// ALIGNED rounds the size up to a multiple of the alignment, if that is a power of two
// that a slab can meet.
#define ALIGNED \
aligned:             \
	LEAQ  -1(CX), R8 \
	TESTQ R8, CX     \
	JNZ   miss       \
	CMPQ  CX, $(1<<const_tileShift) \
	JA    miss       \
	ORQ   R8, DX     \
	JMP   sized

// POP takes a block into AX, with its usable size in CX. A gate that is not open is above
// any countdown, so one comparison serves for both. The slot below the top holds the next
// block, or anything if there is none.
#define POP(empty) \
	OWN_CACHE                        \
	SHRL    $3, DX                   \
	LEAQ    ·binAt(SB), R9           \
	MOVWLZX (R9)(DX*2), DX           \
	MOVL    $1, Cache_busy(R8)       \
	MOVQ    COUNTDOWN, R9            \
	SUBQ    BIN(Bin_size), R9        \
	CMPQ    R9, Cache_gate(R8)       \
	JLE     leave                    \
	MOVQ    BIN(Bin_top), SI         \
	CMPQ    SI, BIN(Bin_base)        \
	JEQ     empty                    \
	MOVQ    R9, COUNTDOWN            \
	MOVQ    -const_slotSize(SI), AX  \
	SUBQ    $const_slotSize, SI      \
	MOVQ    SI, BIN(Bin_top)         \
	MOVQ    -const_slotSize(SI), SI  \
	PREFETCHW_SI                     \
	MOVQ    BIN(Bin_size), CX        \
	MOVL    $0, Cache_busy(R8)

// func(t *Table, size, align int) ([]byte, error)
TEXT ·pop(SB), NOSPLIT|NOFRAME, $0-0
	PCALIGN $64
	LAST_BYTE(const_maxSlabSize, large)
	POP(empty)
	MOVQ $0, (AX)
	NO_ERROR

	ALIGNED

empty:
	LEAL -Cache_bins(DX), R9
	SHRL $const_binShift, R9
	CMPL R9, $const_binClasses
	JB   leave
	MOVQ BIN(Bin_size), R10
	JMP  ·popLarge(SB)

large:
	JMP ·popRun(SB)

	GIVE_UP(Paths_Alloc)

// func(t *Table, size, align int) ([]byte, error)
//
// A larger block is left to Go: clearing it takes longer than a pin.
TEXT ·popZeroed(SB), NOSPLIT|NOFRAME, $0-0
	PCALIGN $64
	LAST_BYTE(const_maxBinSize, miss)
	POP(leave)

	// A block is cleared from both ends, and the stores may overlap in the middle.
	CMPQ   CX, $64
	JA     over64
	CMPQ   CX, $32
	JBE    upTo32
	MOVUPS X15, 16(AX)
	MOVUPS X15, -32(AX)(CX*1)

upTo32:
	MOVUPS X15, (AX)
	MOVUPS X15, -16(AX)(CX*1)
	NO_ERROR

over64:
	VPXOR   X0, X0, X0
	LEAQ    -64(AX)(CX*1), DI
	VMOVDQU Y0, (AX)
	LEAQ    32(AX), SI
	ANDQ    $-32, SI
	CMPQ    SI, DI
	JAE     tail

loop:
	VMOVDQA Y0, (SI)
	VMOVDQA Y0, 32(SI)
	ADDQ    $64, SI
	CMPQ    SI, DI
	JB      loop

tail:
	VMOVDQU Y0, (DI)
	VMOVDQU Y0, 32(DI)
	VZEROUPPER
	NO_ERROR

	ALIGNED

	GIVE_UP(Paths_AllocZeroed)

// func(t *Table, a mem.Addr, capacity int)
TEXT ·push(SB), NOSPLIT|NOFRAME, $0-0
	PCALIGN $64
	OWN_CACHE

	// The tile is at (R10)(R11*1), and its entry in SI.
	MOVQ  BX, DX
	SHRQ  $const_leafShift, DX
	CMPQ  DX, $const_rootLeaves
	JAE   miss
	MOVQ  Table_pages(AX), R10
	MOVQ  (R10)(DX*8), R10
	TESTQ R10, R10
	JZ    miss
	MOVL  BX, R11
	TILE(R11)
	MOVQ  (R10)(R11*1), SI

	// The capacity is a guess at the bin, with which the processor runs on while it
	// waits for the entry. The entry decides.
	LEAQ    -1(CX), DX
	CMPQ    DX, $const_maxSlabSize
	JAE     large

small:
	SHRL    $3, DX
	LEAQ    ·binAt(SB), R9
	MOVWLZX (R9)(DX*2), DX
	MOVBLZX SI, R9
	SHLL    $const_binShift, R9
	ADDL    $Cache_bins, R9
	CMPL    R9, DX
	JNE     misguessed

guessed:
	// Divisor.Admits.
	MOVQ  SI, R9
	SHRQ  $const_limitShift, R9
	ANDL  $const_startMask, SI
	MOVL  BX, DI
	SUBL  SI, DI
	IMULQ BIN(Bin_divisor), DI
	CMPQ  DI, R9
	JAE   miss

	MOVL $1, Cache_busy(R8)
	CMPQ Cache_gate(R8), $const_gateOpen
	JNE  leave
	MOVQ BIN(Bin_top), SI

	// Marks.IsFree, with the mark in R9.
	MOVQ const_keyOffset(R10)(R11*1), R9
	XORQ BX, R9
	MOVQ (BX), DI
	XORQ R9, DI
	CMPQ DI, $1
	JBE  leave

	CMPQ SI, BIN(Bin_end)
	JEQ  full
	MOVQ BX, (SI)
	ADDQ $const_slotSize, SI
	MOVQ SI, BIN(Bin_top)
	MOVQ R9, (BX)
	MOVL $0, Cache_busy(R8)
	RET

misguessed:
	MOVL R9, DX
	CMPB SI, $const_slabClasses
	JB   guessed
	JMP  run

full:
	JMP ·pushLarge(SB)

large:
	XORL DX, DX
	CMPB SI, $const_slabClasses
	JB   small

run:
	ADDQ R11, R10
	JMP  ·pushRun(SB)

	GIVE_UP(Paths_Free)

// func routines() (pop, popZeroed, push procid.Code)
TEXT ·routines(SB), NOSPLIT, $0-24
	LEAQ ·pop(SB), AX
	MOVQ AX, pop+0(FP)
	LEAQ ·popZeroed(SB), AX
	MOVQ AX, popZeroed+8(FP)
	LEAQ ·push(SB), AX
	MOVQ AX, push+16(FP)
	RET
