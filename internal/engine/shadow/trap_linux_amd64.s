//go:build gc && !purego

#include "go_asm.h"
#include "textflag.h"

// In a ucontext_t.
#define CONTEXT_BP 120
#define CONTEXT_SP 160
#define CONTEXT_PC 168
#define CONTEXT_ERROR 192
#define ERROR_WRITE 2

// PROBE goes to walked unless the word at an offset from R9 can be read.
#define PROBE(offset) \
	XORL  DI, DI                   \
	LEAQ  offset(R9), SI           \
	XORL  DX, DX                   \
	MOVL  $const_sigsetSize, R10   \
	MOVL  $const_sysSigprocmask, AX \
	SYSCALL                        \
	TESTQ AX, AX                   \
	JNZ   walked

#define ALLOW(address, size) \
	MOVQ address, DI             \
	MOVQ size, SI                \
	MOVL $const_readAndWrite, DX \
	MOVL $const_sysMprotect, AX  \
	SYSCALL

// void handler(int signal, siginfo_t *info, ucontext_t *context), in DI, SI and DX. See trap_linux.go.
TEXT ·handler(SB), NOSPLIT|NOFRAME, $0-0
	CMPL const_infoCode(SI), $0
	JLE  forward
	MOVQ const_infoAddr(SI), R11
	MOVQ ·chunks(SB), R9

search:
	TESTQ R9, R9
	JZ    forward
	MOVQ  R11, R8
	SUBQ  chunk_start(R9), R8
	CMPQ  R8, chunk_size(R9)
	JB    found
	MOVQ  chunk_next(R9), R9
	JMP   search

found:
	// R8 is the record from here on.
	MOVQ  chunk_shift(R9), CX
	SHRQ  CX, R8
	IMULQ $record__size, R8
	ADDQ  chunk_records(R9), R8
	MOVL  $const_protected, AX
	MOVL  $(const_protected|const_claimed), CX
	LOCK
	CMPXCHGQ CX, record_state(R8)
	JEQ   describe
	LOCK
	DECQ  record_retries(R8)
	JS    forward
	TESTQ $const_protected, AX
	JNZ   release
	RET

describe:
	MOVL    $const_Read, AX
	MOVL    $const_Write, CX
	TESTB   $ERROR_WRITE, CONTEXT_ERROR(DX)
	CMOVQNE CX, AX
	MOVQ    AX, record_kind(R8)
	MOVQ    R11, record_faultAddr(R8)
	MOVQ    CONTEXT_PC(DX), AX
	MOVQ    AX, record_faultPC(R8)
	MOVQ    CONTEXT_SP(DX), AX
	MOVQ    (AX), AX
	MOVQ    AX, record_faultLink(R8)
	MOVQ    CONTEXT_BP(DX), R9
	MOVQ    $0, (record_callers+stack_depth)(R8)

walk:
	CMPQ  R9, $const_leastAddress
	JLT   walked
	PROBE(0)
	PROBE(8)
	MOVQ  (record_callers+stack_depth)(R8), CX
	MOVQ  8(R9), AX
	MOVQ  AX, (record_callers+stack_pcs)(R8)(CX*8)
	MOVQ  (R9), R9
	INCQ  CX
	MOVQ  CX, (record_callers+stack_depth)(R8)
	CMPQ  CX, $const_stackDepth
	JB    walk

walked:
	LEAQ ·caught(SB), R9
	MOVQ (R9), AX

add:
	MOVQ AX, record_nextCaught(R8)
	LOCK
	CMPXCHGQ R8, (R9)
	JNE  add

release:
	DECQ  record_holds(R8)
	JS    allow
	LEAQ  ·pause(SB), DI
	XORL  SI, SI
	MOVL  $const_sysNanosleep, AX
	SYSCALL
	RET

allow:
	ALLOW(record_slot(R8), record_slotSize(R8))
	TESTQ AX, AX
	JZ    done
	MOVQ  record_chunk(R8), R9
	ALLOW(chunk_start(R9), chunk_size(R9))

done:
	RET

forward:
	MOVQ ·previous(SB), AX
	JMP  AX

// func handlerAddress() mem.Addr
TEXT ·handlerAddress(SB), NOSPLIT, $0-8
	LEAQ ·handler(SB), AX
	MOVQ AX, ret+0(FP)
	RET
