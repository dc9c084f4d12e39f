//go:build gc && !purego

#include "go_asm.h"
#include "textflag.h"

// A frame pointer addresses two words: the caller's frame pointer, and the
// return address. This function has no frame, so BP is still its caller's.

// func frameHash(depth int) uint64
TEXT ·frameHash(SB), NOSPLIT|NOFRAME, $0-16
	MOVQ depth+0(FP), CX
	MOVQ TLS, DI
	MOVQ 0(DI)(TLS*1), DI // g
	MOVQ 8(DI), DI        // g.stack.hi
	SUBQ $16, DI          // the highest frame pointer that can be read
	MOVQ SP, SI           // the next frame pointer must be above this
	MOVQ BP, DX
	MOVQ $const_hashFactor, R8
	XORL AX, AX

next:
	CMPQ  DX, SI
	JLS   lost
	CMPQ  DX, DI
	JHI   lost
	XORQ  8(DX), AX
	IMULQ R8, AX
	ROLQ  $32, AX
	MOVQ  DX, SI
	MOVQ  (DX), DX
	TESTQ DX, DX
	JEQ   done
	DECQ  CX
	JGT   next

done:
	MOVQ AX, ret+8(FP)
	RET

lost:
	MOVQ $0, ret+8(FP)
	RET
