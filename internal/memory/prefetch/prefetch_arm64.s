//go:build gc && !purego

#include "textflag.h"

TEXT ·Word(SB), NOSPLIT, $0-8
	MOVD p+0(FP), R0
	PRFM (R0), PSTL1KEEP
	RET

TEXT ·Lines(SB), NOSPLIT, $0-32
	MOVD a+8(FP), R0
	PRFM (R0), PSTL1KEEP
	MOVD b+16(FP), R0
	PRFM (R0), PSTL1KEEP
	MOVD c+24(FP), R0
	PRFM (R0), PSTL1KEEP
	MOVD p+0(FP), R0
	PRFM (R0), PSTL1KEEP
	RET
