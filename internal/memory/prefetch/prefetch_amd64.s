//go:build gc && !purego

#include "textflag.h"

// PREFETCHW (AX), which the assembler does not know.
#define PREFETCHW_AX BYTE $0x0f; BYTE $0x0d; BYTE $0x08

TEXT ·Word(SB), NOSPLIT, $0-8
	MOVQ p+0(FP), AX
	PREFETCHW_AX
	RET

TEXT ·Lines(SB), NOSPLIT, $0-32
	MOVQ a+8(FP), AX
	PREFETCHW_AX
	MOVQ b+16(FP), AX
	PREFETCHW_AX
	MOVQ c+24(FP), AX
	PREFETCHW_AX
	MOVQ p+0(FP), AX
	PREFETCHW_AX
	RET

TEXT ·Shared(SB), NOSPLIT, $0-24
	MOVQ addresses_base+0(FP), SI
	MOVQ addresses_len+8(FP), CX
	JMP  test

next:
	MOVQ       (SI), AX
	PREFETCHT0 (AX)
	ADDQ       $8, SI

test:
	DECQ CX
	JGE  next
	RET
