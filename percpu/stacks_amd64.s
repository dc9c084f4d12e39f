//go:build amd64 && gc && goexperiment.regabiargs && go1.26 && !go1.28 && !purego && !race && !asan && !msan && !quarryhooks && (linux || darwin || freebsd || windows)

// The fast path for the classes that have stacks: Table.unpark and Table.park, for a cache's own
// blocks. R8 is the cache, and R9 the class of the stack. CMPXCHG needs AX, so
// popLarge keeps the table in R12.

#include "fast_amd64.h"

#define STACKS(field) (Cache_stacks+field)(R8)
#define TOP (Cache_stacks+stacks_tops-8*const_binClasses)(R8)(R9*8)
#define END (Cache_stacks+stacks_tops-8*const_binClasses+7)(R8)(R9*8)
#define ROOM (Cache_stacks+stacks_room-const_binClasses)(R8)(R9*1)

// SLOT is the slot at the position in a register, which ROW has turned into an index.
#define ROW(r) \
	ANDL  $(const_maxDepth-1), r \
	IMULL $const_stackClasses, r \
	ADDL  R9, r

#define SLOT(r) (Cache_stacks+stacks_slots-8*const_binClasses)(R8)(r*8)

// POP is stacks.pop, with the block in SI. The low bytes of AX and R15 are equal if none is left.
#define POP \
	MOVQ     TOP, AX      \
	RORXQ    $56, AX, R15 \
	CMPB     AX, R15      \
	JEQ      restore      \
	DECL     R15          \
	MOVL     R15, SI      \
	ROW(SI)               \
	MOVQ     SLOT(SI), SI \
	MOVQ     $(const_taken-const_pushed), DI \
	ADDQ     AX, DI       \
	BTRQ     $const_carryBit, DI \
	LOCK                  \
	CMPXCHGQ DI, TOP      \
	JNE      restore

// HAS_ROOM leaves the position of the next block in R12.
#define HAS_ROOM \
	MOVBLZX END, R12 \
	MOVL    R12, DI  \
	SUBB    TOP, DI  \
	CMPB    DI, ROOM \
	JAE     leave

// HAND_OUT returns the block in SI, of R10 usable bytes.
#define HAND_OUT \
	SUBQ R10, COUNTDOWN     \
	MOVL $0, Cache_busy(R8) \
	MOVQ SI, AX             \
	MOVQ R10, CX            \
	NO_ERROR

// PUT is stacks.put, and follows HAS_ROOM.
#define PUT \
	LEAL 1(R12), DI         \
	ROW(R12)                \
	MOVQ BX, SLOT(R12)      \
	MOVB DI, END            \
	MOVL $0, Cache_busy(R8) \
	RET

// popLarge goes on from pop, which has entered the cache and found the bin at DX empty. R10
// is its size.
TEXT ·popLarge(SB), NOSPLIT|NOFRAME, $0-0
	PCALIGN $64
	MOVQ    AX, R12
	POP
	MOVQ    $0, (SI)
	MOVQ    (Bin_top)(R8)(DX*1), DI
	MOVQ    DI, (Bin_end)(R8)(DX*1)
	HAND_OUT

restore:
	MOVQ R12, AX
	GIVE_UP(Paths_Alloc)

// popRun goes on from pop, with the offset of the last byte in DX.
TEXT ·popRun(SB), NOSPLIT|NOFRAME, $0-0
	PCALIGN $64
	CMPQ    DX, $const_maxCachedSize
	JAE     miss
	CMPQ    CX, $const_pageSize
	JA      miss
	OWN_CACHE

	// sizeclass.Of, into R9, and the size of that class into R10.
	BSRL  DX, R9
	SUBL  $3, R9
	SHRXL R9, DX, DX
	LEAL  1(DX), R10
	SHLXL R9, R10, R10
	LEAL  -24(DX)(R9*8), R9
	MOVL  $1, Cache_busy(R8)
	MOVQ  COUNTDOWN, R11
	SUBQ  R10, R11
	CMPQ  R11, Cache_gate(R8)
	JLE   leave

	// DX is how many classes up the nearest run is, and R13 the bit of its stack in R11.
	MOVQ    STACKS(stacks_runs), R11
	LEAL    -const_slabClasses(R9), R13
	SHRXQ   R13, R11, DX
	ANDQ    Table_reach(AX), DX
	JZ      leave
	TZCNTL  DX, DX
	ADDL    DX, R9
	ADDL    DX, R13
	MOVQ    AX, R12
	POP
	MOVQ    R11, DI
	BTRQ    R13, DI
	CMPB    AX, R15
	CMOVQEQ DI, R11
	MOVQ    R11, STACKS(stacks_runs)
	LEAQ    ·runShapes(SB), R13
	MOVL    runShape_size(R13)(R9*8), DI
	SUBQ    R10, DI
	ADDQ    DI, STACKS(stacks_tails)

	// Root.Unpark.
	SUBL DX, R9
	OWN_TILE(R12, SI, DI, AX)
	MOVQ STACKS(stacks_p), AX
	SHLL $(const_pShift-const_limitShift), AX
	ORL  AX, DX
	SHLQ $const_limitShift, DX
	MOVL SI, AX
	ORL  runShape_entry(R13)(R9*8), AX
	ORQ  DX, AX
	MOVQ AX, (DI)
	HAND_OUT

restore:
	MOVQ R12, AX
	GIVE_UP(Paths_Alloc)

// pushLarge goes on from push, which has checked the block and found its bin, at DX, full. R9 is
// the block's mark.
TEXT ·pushLarge(SB), NOSPLIT|NOFRAME, $0-0
	PCALIGN $64
	MOVQ    R9, R11
	LEAL    -Cache_bins(DX), R9
	SHRL    $const_binShift, R9
	CMPL    R9, $const_binClasses
	JB      leave
	HAS_ROOM
	MOVQ    R11, (BX)
	PUT

	GIVE_UP(Paths_Free)

// pushRun goes on from push, with the cache in R8 and the tile in R10.
TEXT ·pushRun(SB), NOSPLIT|NOFRAME, $0-0
	PCALIGN $64

	// From here until the store, no other goroutine will trim the run: see TrimAll.
	MOVL $1, Cache_busy(R8)
	MOVQ Cache_gate(R8), DI
	ORQ  Table_trimming(AX), DI
	JNZ  leave

	// Entry.Cacheable, and that the run starts here, by one load of the entry. R13 is its block's class.
	MOVQ    (R10), R11
	MOVBLZX R11, R13
	MOVL    R11, DI
	ANDL    $const_cacheableMask, DI
	CMPL    DI, $const_cacheableBits
	JNE     leave
	MOVL    R11, SI
	ANDL    $const_startMask, SI
	CMPL    SI, BX
	JNE     leave
	CMPL    R13, $const_slabClasses
	JB      leave
	SHRQ    $const_limitShift, R11
	MOVBLZX R11, R9
	ADDL    R13, R9
	CMPL    R9, $const_plainClasses
	JAE     leave
	HAS_ROOM

	// The new streak goes to R11. Unsettling a P is left to Go.
	SHRQ $(const_pShift-const_limitShift), R11
	MOVQ STACKS(stacks_p), DX
	CMPQ R11, DX
	JNE  stray
	MOVQ STACKS(stacks_streak), R11
	INCQ R11

	// ParkedEntry, by a plain store.
park:
	ORL  R9, SI
	MOVQ SI, (R10)
	LEAQ ·runShapes(SB), DX
	MOVL runShape_size(DX)(R9*8), DI
	SUBL runShape_size(DX)(R13*8), DI
	SUBQ DI, STACKS(stacks_tails)
	LEAL -const_slabClasses(R9), DX
	MOVQ STACKS(stacks_runs), DI
	BTSQ DX, DI
	MOVQ DI, STACKS(stacks_runs)

	MOVQ R11, STACKS(stacks_streak)
	PUT

stray:
	MOVQ Table_settled(AX), DI
	BTQ  R11, DI
	JCS  leave
	BTQ  DX, DI
	JCS  leave
	XORL R11, R11
	JMP  park

	GIVE_UP(Paths_Free)
