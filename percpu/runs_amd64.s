//go:build amd64 && gc && goexperiment.regabiargs && go1.26 && !go1.28 && !purego && !race && !asan && !msan && !quarryhooks && (linux || darwin || freebsd || windows)

// The fast path for runs: gaps.cut and gaps.add, step for step. R8 is the cache.

#include "fast_amd64.h"

#define RUNS(field) (Cache_runs+field)(R8)
#define MOOD(field) (Cache_runs+runs_mood+field)(R8)
#define GAPS(field) (Cache_runs+runs_gaps+field)(R8)

// A register that holds a node's place has its number times the size of a node.
#define PLACE(id, place) \
	MOVL id, place \
	SHLL $const_gapShift, place

#define NODE(place, field) (Cache_runs+runs_gaps+gaps_nodes+field)(R8)(place*1)

// EDGE_OF turns the address in a register into the index for EDGE.
#define EDGE_OF(r) \
	SHRQ $const_pageShift, r \
	ANDL $(const_edgeCount-1), r

#define EDGE(r) (Cache_runs+runs_gaps+gaps_edges)(R8)(r*2)

// These three are for the node whose number is in R12 and whose place is in R13. They
// overwrite SI, DI and R9.

#define UNLINK \
	MOVWLZX NODE(R13, gap_prev), SI   \
	MOVWLZX NODE(R13, gap_next), DI   \
	PLACE(SI, R9)                     \
	MOVW    DI, NODE(R9, gap_next)    \
	PLACE(DI, R9)                     \
	MOVW    SI, NODE(R9, gap_prev)    \
	XORL    R9, R9                    \
	CMPL    SI, DI                    \
	SETEQ   R9                        \
	MOVWLZX NODE(R13, gap_list), SI   \
	SHLXQ   SI, R9, R9                \
	ANDNQ   GAPS(gaps_nonEmpty), R9, R9 \
	MOVQ    R9, GAPS(gaps_nonEmpty)

#define DROP \
	MOVQ    $0, NODE(R13, gap_start)  \
	MOVQ    $0, NODE(R13, gap_end)    \
	MOVWLZX GAPS(gaps_spare), SI      \
	MOVW    SI, NODE(R13, gap_next)   \
	MOVW    R12, GAPS(gaps_spare)     \
	DECQ    GAPS(gaps_count)

// LINK takes the gap's length in SI.
#define LINK \
	SHRQ    $const_pageShift, SI      \
	MOVL    $const_mostListed, DI     \
	CMPQ    SI, DI                    \
	CMOVQHI DI, SI                    \
	LEAQ    ·listFor(SB), DI          \
	MOVWLZX (DI)(SI*2), SI            \
	MOVW    SI, NODE(R13, gap_prev)   \
	MOVW    SI, NODE(R13, gap_list)   \
	PLACE(SI, R9)                     \
	MOVWLZX NODE(R9, gap_next), DI    \
	MOVW    DI, NODE(R13, gap_next)   \
	MOVW    R12, NODE(R9, gap_next)   \
	SHLL    $const_gapShift, DI       \
	MOVW    R12, NODE(DI, gap_prev)   \
	MOVQ    GAPS(gaps_nonEmpty), R9   \
	BTSQ    SI, R9                    \
	MOVQ    R9, GAPS(gaps_nonEmpty)

// The first half of Cache.enterAll.
#define RAISE_AND_FENCE \
	MOVL  $1, SI \
	XCHGL SI, Cache_busy(R8)

// SHAPE turns the class in DX into the address of its runShape.
#define SHAPE \
	SHLL $const_runShapeShift, DX \
	LEAQ ·runShapes(SB), R9       \
	ADDQ R9, DX

// popRun goes on from pop, with the offset of the last byte in DX.
TEXT ·popRun(SB), NOSPLIT|NOFRAME, $0-0
	PCALIGN $64
	CMPQ    DX, $const_maxCachedSize
	JAE     miss
	CMPQ    CX, $(1<<const_pageShift)
	JA      miss
	OWN_CACHE
	SHRL    $const_runStepShift, DX
	LEAQ    ·runClassAt(SB), R9
	MOVBLZX (R9)(DX*1), DX
	SHAPE

	RAISE_AND_FENCE
	MOVL runShape_usable(DX), R10
	MOVQ COUNTDOWN, R9
	SUBQ R10, R9
	CMPQ R9, Cache_gate(R8)
	JLE  leave

	// runs.fits, which leaves in SI how many lists up the best gap is.
	MOVL   runShape_list(DX), DI
	SHRXQ  DI, GAPS(gaps_nonEmpty), SI
	TZCNTQ SI, SI
	JCS    leave
	CMPQ   MOOD(mood_picky), $0
	JNE    picky

fits:
	MOVQ R9, COUNTDOWN
	ADDQ R10, RUNS(runs_out)
	MOVQ R10, CX

	ADDL    DI, SI
	SHLL    $const_gapShift, SI
	MOVWLZX NODE(SI, gap_next), R12
	PLACE(R12, R13)
	MOVQ    NODE(R13, gap_start), R10

	// Root.SetCached.
	OWN_TILE(AX, R10, SI, DI)
	MOVQ R10, AX
	MOVQ Cache_p(R8), DI
	ANDL $(1<<const_pageShift-1), DI
	ORQ  NODE(R13, gap_region), DI
	MOVQ DI, const_keyOffset(SI)
	MOVL AX, DI
	ORL  runShape_entry(DX), DI
	MOVQ DI, (SI)

	UNLINK
	MOVL runShape_bytes(DX), DX
	SUBQ DX, GAPS(gaps_bytes)
	ADDQ DX, R10
	MOVQ NODE(R13, gap_end), SI
	SUBQ R10, SI
	JZ   usedUp
	MOVQ R10, NODE(R13, gap_start)
	EDGE_OF(R10)
	MOVW R12, EDGE(R10)
	LINK
	MOVL $0, Cache_busy(R8)
	NO_ERROR

usedUp:
	DROP
	MOVL $0, Cache_busy(R8)
	NO_ERROR

picky:
	TESTL SI, SI
	JZ    fits

	GIVE_UP(Paths_Alloc)

// pushRun goes on from push, with the cache in R8 and the tile in R10.
TEXT ·pushRun(SB), NOSPLIT|NOFRAME, $0-0
	PCALIGN $64

	// Entry.Cacheable, and that the run starts here, both by one load of the entry.
	MOVL    (R10), SI
	MOVBLZX SI, DX
	LEAL    -const_slabClasses(DX), DI
	CMPL    DI, $(const_cachedClasses-const_slabClasses)
	JAE     miss
	MOVL    SI, DI
	ANDL    $const_cacheableMask, DI
	CMPL    DI, $const_cacheableBits
	JNE     miss
	ANDL    $const_startMask, SI
	CMPL    SI, BX
	JNE     miss
	SHAPE

	RAISE_AND_FENCE
	CMPQ Cache_gate(R8), $const_gateOpen
	JNE  leave

	// runs.hasRoom.
	MOVL runShape_bytes(DX), R11
	MOVQ GAPS(gaps_bytes), SI
	ADDQ R11, SI
	CMPQ SI, RUNS(runs_room)
	JGT  leave
	CMPQ GAPS(gaps_count), $(const_maxNodes-const_gapLists)
	JGE  leave
	CMPQ MOOD(mood_picky), $0
	JNE  picky

hasRoom:
	MOVQ $0, (R10)
	MOVQ const_keyOffset(R10), AX
	MOVQ SI, GAPS(gaps_bytes)
	MOVL runShape_usable(DX), DX
	SUBQ DX, RUNS(runs_out)

	// The new gap is from BX to R11. It swallows one that ends at BX,
	ADDQ    BX, R11
	MOVQ    BX, R10
	EDGE_OF(R10)
	MOVWLZX EDGE(R10), R12
	PLACE(R12, R13)
	CMPQ    BX, NODE(R13, gap_end)
	JNE     after
	MOVQ    NODE(R13, gap_start), BX
	MOVQ    BX, R10
	EDGE_OF(R10)
	UNLINK
	DROP

	// and one that starts at R11.
after:
	MOVQ    R11, DX
	EDGE_OF(DX)
	MOVWLZX EDGE(DX), R12
	PLACE(R12, R13)
	CMPQ    R11, NODE(R13, gap_start)
	JNE     add
	MOVQ    NODE(R13, gap_end), R11
	MOVQ    R11, DX
	EDGE_OF(DX)
	UNLINK
	DROP

add:
	INCQ    GAPS(gaps_count)
	MOVWLZX GAPS(gaps_spare), R12
	TESTL   R12, R12
	JZ      newNode
	PLACE(R12, R13)
	MOVWLZX NODE(R13, gap_next), SI
	MOVW    SI, GAPS(gaps_spare)

haveNode:
	MOVQ BX, NODE(R13, gap_start)
	MOVQ R11, NODE(R13, gap_end)
	MOVQ AX, SI
	ANDQ $-(1<<const_pageShift), SI
	MOVQ SI, NODE(R13, gap_region)
	MOVW R12, EDGE(R10)
	MOVW R12, EDGE(DX)
	MOVQ R11, SI
	SUBQ BX, SI
	LINK

	// mood.countFree.
	ANDL $(1<<const_pageShift-1), AX
	MOVQ MOOD(mood_strays), SI
	CMPQ AX, Cache_p(R8)
	JNE  stray
	SUBQ $1, SI
	ADCQ $0, SI

counted:
	MOVQ SI, MOOD(mood_strays)
	MOVL $0, Cache_busy(R8)
	RET

stray:
	MOVQ    AX, MOOD(mood_strayFrom)
	ADDQ    $const_strayWeight, SI
	MOVL    $const_mostStrays, DI
	CMPQ    SI, DI
	CMOVQGT DI, SI
	JMP     counted

newNode:
	MOVWLZX GAPS(gaps_used), R12
	PLACE(R12, R13)
	INCW    GAPS(gaps_used)
	JMP     haveNode

picky:
	CMPQ SI, $const_pickyRoom
	JLE  hasRoom

	GIVE_UP(Paths_Free)
