//go:build amd64 && gc && goexperiment.regabiargs && go1.26 && !go1.28 && !purego && !race && !asan && !msan && !quarryhooks && (linux || darwin || freebsd || windows)

#include "textflag.h"

// probe takes the fields of an offsets in AX, BX, CX and DI.
TEXT ·probe(SB), NOSPLIT|NOFRAME, $0-0
	MOVQ    (R14)(AX*1), R8 // the m
	CMPQ    R14, (R8)(BX*1)
	JNE     wrong
	MOVQ    (R8)(CX*1), R9  // the p
	CMPQ    R8, (R9)(DI*1)
	JNE     wrong
	MOVLQSX (R9), AX
	RET

wrong:
	MOVQ $-1, AX
	RET

// func probeCode() Code
TEXT ·probeCode(SB), NOSPLIT, $0-8
	LEAQ ·probe(SB), AX
	MOVQ AX, ret+0(FP)
	RET
