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

TEXT ·Shared(SB), NOSPLIT, $0-24
	MOVD addresses_base+0(FP), R1
	MOVD addresses_len+8(FP), R2

next:
	CBZ    R2, done
	MOVD.P 8(R1), R0
	PRFM   (R0), PLDL1KEEP
	SUB    $1, R2
	B      next

done:
	RET
