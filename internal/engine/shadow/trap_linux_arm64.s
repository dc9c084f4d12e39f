//go:build gc && !purego

#include "go_asm.h"
#include "textflag.h"

// In a ucontext_t. Its extensions each start with a 32-bit mark and a 32-bit size.
#define CONTEXT_FP 416
#define CONTEXT_LR 424
#define CONTEXT_PC 440
#define CONTEXT_EXTENSIONS 464
#define SYNDROME_MARK 0x45535201
#define SYNDROME_WRITE 6

// PROBE goes to walked unless the word at an offset from R10 can be read.
#define PROBE(offset) \
	MOVD $0, R0                    \
	ADD  $offset, R10, R1          \
	MOVD $0, R2                    \
	MOVD $const_sigsetSize, R3     \
	MOVD $const_sysSigprocmask, R8 \
	SVC                            \
	CBNZ R0, walked

#define ALLOW(address, size) \
	MOVD address, R0             \
	MOVD size, R1                \
	MOVD $const_readAndWrite, R2 \
	MOVD $const_sysMprotect, R8  \
	SVC

// void handler(int signal, siginfo_t *info, ucontext_t *context), in R0, R1 and R2. See trap_linux.go.
TEXT ·handler(SB), NOSPLIT|NOFRAME, $0-0
	MOVW const_infoCode(R1), R3
	CMP  $0, R3
	BLE  forward
	MOVD const_infoAddr(R1), R11
	MOVD $·chunks(SB), R10
	LDAR (R10), R10

search:
	CBZ  R10, forward
	MOVD chunk_start(R10), R3
	SUB  R3, R11, R9
	MOVD chunk_size(R10), R3
	CMP  R3, R9
	BLO  found
	MOVD chunk_next(R10), R10
	B    search

found:
	// R9 is the record from here on.
	MOVD chunk_shift(R10), R3
	LSR  R3, R9
	MOVD $record__size, R3
	MUL  R3, R9
	MOVD chunk_records(R10), R3
	ADD  R3, R9
	ADD  $record_state, R9, R12
	MOVD $(const_protected|const_claimed), R5

claim:
	LDAXR (R12), R4
	CMP   $const_protected, R4
	BNE   retry
	STLXR R5, (R12), R3
	CBNZ  R3, claim
	B     describe

retry:
	ADD   $record_retries, R9, R5
	LDAXR (R5), R6
	SUB   $1, R6
	STLXR R6, (R5), R3
	CBNZ  R3, retry
	TBNZ  $63, R6, forward
	TST   $const_protected, R4
	BNE   release
	RET

describe:
	MOVD R11, record_faultAddr(R9)
	MOVD CONTEXT_PC(R2), R3
	MOVD R3, record_faultPC(R9)
	MOVD CONTEXT_LR(R2), R3
	MOVD R3, record_faultLink(R9)
	MOVD CONTEXT_FP(R2), R10
	MOVD $const_Access, R7
	MOVD $SYNDROME_MARK, R6
	ADD  $CONTEXT_EXTENSIONS, R2, R3

extension:
	MOVWU (R3), R4
	MOVWU 4(R3), R5
	CBZ   R5, described
	ADD   R5, R3
	CMP   R6, R4
	BNE   extension
	SUB   R5, R3
	MOVD  8(R3), R4
	MOVD  $const_Read, R7
	TBZ   $SYNDROME_WRITE, R4, described
	MOVD  $const_Write, R7

described:
	MOVD R7, record_kind(R9)
	MOVD $0, R13
	ADD  $(record_callers+stack_pcs), R9, R14

walk:
	CMP  $const_leastAddress, R10
	BLT  walked
	PROBE(0)
	PROBE(8)
	MOVD 8(R10), R3
	MOVD R3, (R14)(R13<<3)
	MOVD (R10), R10
	ADD  $1, R13
	CMP  $const_stackDepth, R13
	BLO  walk

walked:
	MOVD R13, (record_callers+stack_depth)(R9)
	MOVD $·caught(SB), R10

add:
	MOVD  (R10), R4
	MOVD  R4, record_nextCaught(R9)
	LDAXR (R10), R5
	CMP   R4, R5
	BNE   add
	STLXR R9, (R10), R3
	CBNZ  R3, add

release:
	MOVD  record_holds(R9), R3
	SUB   $1, R3
	TBNZ  $63, R3, allow
	MOVD  R3, record_holds(R9)
	MOVD  $·pause(SB), R0
	MOVD  $0, R1
	MOVD  $const_sysNanosleep, R8
	SVC
	RET

allow:
	ALLOW(record_slot(R9), record_slotSize(R9))
	CBZ  R0, done
	MOVD record_chunk(R9), R10
	ALLOW(chunk_start(R10), chunk_size(R10))

done:
	RET

forward:
	MOVD $·previous(SB), R3
	MOVD (R3), R3
	B    (R3)

// func handlerAddress() mem.Addr
TEXT ·handlerAddress(SB), NOSPLIT, $0-8
	MOVD $·handler(SB), R0
	MOVD R0, ret+0(FP)
	RET
