// The assembly is Table.Pop, PopLarge and Push with no pin: see package procid. Those are
// the reference. A routine here makes the same checks and leaves the same memory, or else
// changes nothing and jumps to Go with its arguments as they came.
//
// Arguments and results are in Go's registers: AX, BX, CX, DI, SI. R14 is the goroutine
// and X15 is zero, and both must stay so. Reaching a global may overwrite R15.

#include "go_asm.h"
#include "textflag.h"

#define COUNTDOWN Cache_countdown(R8)

// OWN_CACHE puts the cache of this P in R8, or goes to miss. AX is the table.
#define OWN_CACHE \
	MOVQ  const_gToM(R14), R8    \
	MOVQ  const_mToP(R8), R8     \
	MOVL  (R8), R8               \
	CMPL  R8, $const_cachedPs    \
	JAE   miss                   \
	MOVQ  Table_caches(AX)(R8*8), R8 \
	TESTQ R8, R8                 \
	JZ    miss

// TILE turns the address in a register into the offset of its tile in its leaf.
#define TILE(r) \
	SHRL $(const_tileShift-const_tileBytesShift), r \
	ANDL $((1<<(const_leafShift-const_tileShift)-1)<<const_tileBytesShift), r

// OWN_TILE points leaf at the tile of an address that the page map covers.
#define OWN_TILE(table, address, leaf, scratch) \
	MOVQ Table_pages(table), leaf   \
	MOVQ address, scratch           \
	SHRQ $const_leafShift, scratch  \
	MOVQ (leaf)(scratch*8), leaf    \
	MOVL address, scratch           \
	TILE(scratch)                   \
	ADDQ scratch, leaf

// NO_ERROR returns the block in AX, BX and CX.
#define NO_ERROR \
	XORL DI, DI \
	XORL SI, SI \
	RET

// GIVE_UP ends a routine with its two ways out: leave, once it has raised the busy flag,
// and miss before.
#define GIVE_UP(path) \
leave:                        \
	MOVL $0, Cache_busy(R8)   \
miss:                         \
	MOVQ ·inGo+path(SB), DX   \
	MOVQ (DX), R8             \
	JMP  R8
