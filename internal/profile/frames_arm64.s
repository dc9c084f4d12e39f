//go:build gc && !purego

#include "go_asm.h"
#include "textflag.h"

// A frame pointer addresses two words: the caller's frame pointer, and the
// return address. This function has no frame, so R29 is still its caller's,
// which is one word below the stack pointer.

// func frameHash(depth int) uint64
TEXT ·frameHash(SB), NOSPLIT|NOFRAME, $0-16
	MOVD depth+0(FP), R1
	MOVD 8(g), R2 // g.stack.hi
	SUB  $16, R2  // the highest frame pointer that can be read
	MOVD RSP, R3
	SUB  $16, R3  // the next frame pointer must be above this
	MOVD R29, R4
	MOVD $const_hashFactor, R5
	MOVD ZR, R0

next:
	CMP  R3, R4
	BLS  lost
	CMP  R2, R4
	BHI  lost
	MOVD R4, R3
	LDP  (R3), (R4, R6)
	EOR  R6, R0
	MUL  R5, R0
	ROR  $32, R0
	CBZ  R4, done
	SUBS $1, R1
	BGT  next

done:
	MOVD R0, ret+8(FP)
	RET

lost:
	MOVD ZR, ret+8(FP)
	RET
