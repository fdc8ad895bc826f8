//go:build !purego

#include "textflag.h"

// Each lane of a register belongs to one leaf or parent. Z0 to Z15 are the state,
// and M0 to M15 the message, in the order in which the transposition leaves it.
#define M0 Z16
#define M1 Z18
#define M2 Z17
#define M3 Z19
#define M4 Z20
#define M5 Z22
#define M6 Z21
#define M7 Z23
#define M8 Z24
#define M9 Z26
#define M10 Z25
#define M11 Z27
#define M12 Z28
#define M13 Z30
#define M14 Z29
#define M15 Z31

// ROW is the length in bytes of a row of a level.
#define ROW 512

#define CHUNK_START 1
#define CHUNK_END 2

DATA iv<>+0(SB)/8, $0xbb67ae856a09e667
DATA iv<>+8(SB)/8, $0xa54ff53a3c6ef372
DATA iv<>+16(SB)/8, $0x9b05688c510e527f
DATA iv<>+24(SB)/8, $0x5be0cd191f83d9ab
GLOBL iv<>(SB), RODATA|NOPTR, $32

DATA lane<>+0(SB)/8, $0x0000000100000000
DATA lane<>+8(SB)/8, $0x0000000300000002
DATA lane<>+16(SB)/8, $0x0000000500000004
DATA lane<>+24(SB)/8, $0x0000000700000006
DATA lane<>+32(SB)/8, $0x0000000900000008
DATA lane<>+40(SB)/8, $0x0000000b0000000a
DATA lane<>+48(SB)/8, $0x0000000d0000000c
DATA lane<>+56(SB)/8, $0x0000000f0000000e
GLOBL lane<>(SB), RODATA|NOPTR, $64

#define MIX(a, b, c, d, m, first, second) \
	VPADDD m, a, a; VPADDD b, a, a; VPXORD a, d, d; VPRORD $first, d, d; \
	VPADDD d, c, c; VPXORD c, b, b; VPRORD $second, b, b

#define COLUMNS(w, x, y, z, first, second) \
	MIX(Z0, Z4, Z8, Z12, w, first, second); \
	MIX(Z1, Z5, Z9, Z13, x, first, second); \
	MIX(Z2, Z6, Z10, Z14, y, first, second); \
	MIX(Z3, Z7, Z11, Z15, z, first, second)

#define DIAGONALS(w, x, y, z, first, second) \
	MIX(Z0, Z5, Z10, Z15, w, first, second); \
	MIX(Z1, Z6, Z11, Z12, x, first, second); \
	MIX(Z2, Z7, Z8, Z13, y, first, second); \
	MIX(Z3, Z4, Z9, Z14, z, first, second)

#define ROUND(a, b, c, d, e, f, g, h, i, j, k, l, m, n, o, p) \
	COLUMNS(a, c, e, g, 16, 12); COLUMNS(b, d, f, h, 8, 7); \
	DIAGONALS(i, k, m, o, 16, 12); DIAGONALS(j, l, n, p, 8, 7)

#define IV(at, w, x, y, z) \
	VPBROADCASTD iv<>+(at)(SB), w; VPBROADCASTD iv<>+(at+4)(SB), x; \
	VPBROADCASTD iv<>+(at+8)(SB), y; VPBROADCASTD iv<>+(at+12)(SB), z

// COMPRESS takes the chaining value in Z0 to Z7, the counter in Z12, the length of
// the block in Z14 and the flags in Z15. It leaves the next chaining value.
#define COMPRESS \
	IV(0, Z8, Z9, Z10, Z11); \
	VPXORD Z13, Z13, Z13; \
	ROUND(M0, M1, M2, M3, M4, M5, M6, M7, M8, M9, M10, M11, M12, M13, M14, M15); \
	ROUND(M2, M6, M3, M10, M7, M0, M4, M13, M1, M11, M12, M5, M9, M14, M15, M8); \
	ROUND(M3, M4, M10, M12, M13, M2, M7, M14, M6, M5, M9, M0, M11, M15, M8, M1); \
	ROUND(M10, M7, M12, M9, M14, M3, M13, M15, M4, M0, M11, M2, M5, M8, M1, M6); \
	ROUND(M12, M13, M9, M11, M15, M10, M14, M8, M7, M2, M5, M3, M0, M1, M6, M4); \
	ROUND(M9, M14, M11, M5, M8, M12, M15, M1, M13, M3, M0, M10, M2, M6, M4, M7); \
	ROUND(M11, M15, M5, M0, M1, M9, M8, M6, M14, M10, M2, M12, M3, M4, M7, M13); \
	VPXORD Z8, Z0, Z0; VPXORD Z9, Z1, Z1; VPXORD Z10, Z2, Z2; VPXORD Z11, Z3, Z3; \
	VPXORD Z12, Z4, Z4; VPXORD Z13, Z5, Z5; VPXORD Z14, Z6, Z6; VPXORD Z15, Z7, Z7

// STORE writes the chaining values of the lanes in K1 to the columns at DI.
#define STORE \
	VMOVDQU32 Z0, K1, (0*ROW)(DI); VMOVDQU32 Z1, K1, (1*ROW)(DI); \
	VMOVDQU32 Z2, K1, (2*ROW)(DI); VMOVDQU32 Z3, K1, (3*ROW)(DI); \
	VMOVDQU32 Z4, K1, (4*ROW)(DI); VMOVDQU32 Z5, K1, (5*ROW)(DI); \
	VMOVDQU32 Z6, K1, (6*ROW)(DI); VMOVDQU32 Z7, K1, (7*ROW)(DI)

#define ZIP(low, high, x, y) low y, x, Z8; high y, x, y; VMOVDQA32 Z8, x

#define BLOCK(i, x) MOVQ (8*(i))(SI), AX; VMOVDQU32 (AX)(CX*1), x

// LOAD reads a block of each of four leaves, and transposes within 128 bits.
#define LOAD(i, w, x, y, z) \
	BLOCK(i, w); BLOCK(i+1, x); BLOCK(i+2, y); BLOCK(i+3, z); \
	ZIP(VPUNPCKLDQ, VPUNPCKHDQ, w, x); ZIP(VPUNPCKLDQ, VPUNPCKHDQ, y, z); \
	ZIP(VPUNPCKLQDQ, VPUNPCKHQDQ, w, y); ZIP(VPUNPCKLQDQ, VPUNPCKHQDQ, x, z)

#define DEAL(x, y) VSHUFI32X4 $0x88, y, x, Z8; VSHUFI32X4 $0xdd, y, x, y; VMOVDQA32 Z8, x

// SPREAD transposes the 128-bit quarters of four registers.
#define SPREAD(w, x, y, z) DEAL(w, x); DEAL(y, z); DEAL(w, y); DEAL(x, z)

#define SPLAT(n, x) MOVL n, AX; VPBROADCASTD AX, x

// func hashLeaves(out *level, group *leafGroup, first int)
TEXT ·hashLeaves(SB), NOSPLIT, $0-24
	MOVQ out+0(FP), DI
	MOVQ group+8(FP), SI
	MOVQ first+16(FP), DX
	LEAQ (DI)(DX*4), DI
	IV(0, Z0, Z1, Z2, Z3)
	IV(16, Z4, Z5, Z6, Z7)
	XORL CX, CX // the block's offset in each leaf
	MOVL $CHUNK_START, BX

block:
	LOAD(0, Z16, Z17, Z18, Z19)
	LOAD(4, Z20, Z21, Z22, Z23)
	LOAD(8, Z24, Z25, Z26, Z27)
	LOAD(12, Z28, Z29, Z30, Z31)
	SPREAD(Z16, Z20, Z24, Z28)
	SPREAD(Z17, Z21, Z25, Z29)
	SPREAD(Z18, Z22, Z26, Z30)
	SPREAD(Z19, Z23, Z27, Z31)

	// K1 is the lanes whose leaves end in this block. Those that ended earlier
	// go on with nonsense, which is never stored.
	VMOVDQU32 128(SI), Z14
	SPLAT(CX, Z8)
	VPCMPGTD Z8, Z14, K2
	VPSUBD   Z8, Z14, Z14
	SPLAT($64, Z9)
	VPCMPD   $2, Z9, Z14, K2, K1 // less or equal
	VPMINSD  Z9, Z14, Z14
	SPLAT(BX, Z15)
	SPLAT($CHUNK_END, Z10)
	VPORD    Z10, Z15, K1, Z15
	SPLAT(DX, Z12)
	VPADDD   lane<>(SB), Z12, Z12

	COMPRESS
	STORE
	XORL BX, BX
	ADDL $64, CX
	CMPL CX, 128(SI)
	JB   block
	VZEROUPPER
	RET

// PAIRS reads 32 columns of a row, and picks those in Z8 and those in Z9.
#define PAIRS(row, left, right) \
	VMOVDQU32 (row*ROW)(SI), left; VMOVDQA32 left, right; \
	VPERMT2D (row*ROW+64)(SI), Z8, left; VPERMT2D (row*ROW+64)(SI), Z9, right

// func hashParents(nodes *level, first int, flags uint32)
TEXT ·hashParents(SB), NOSPLIT, $0-20
	MOVQ nodes+0(FP), DI
	MOVQ first+8(FP), DX
	LEAQ (DI)(DX*8), SI
	LEAQ (DI)(DX*4), DI

	VPSLLD $1, lane<>(SB), Z8
	SPLAT($1, Z9)
	VPADDD Z8, Z9, Z9
	PAIRS(0, M0, M8)
	PAIRS(1, M1, M9)
	PAIRS(2, M2, M10)
	PAIRS(3, M3, M11)
	PAIRS(4, M4, M12)
	PAIRS(5, M5, M13)
	PAIRS(6, M6, M14)
	PAIRS(7, M7, M15)

	IV(0, Z0, Z1, Z2, Z3)
	IV(16, Z4, Z5, Z6, Z7)
	VPXORD Z12, Z12, Z12
	SPLAT($64, Z14)
	MOVL   flags+16(FP), BX
	SPLAT(BX, Z15)
	COMPRESS
	KXNORW K1, K1, K1
	STORE
	VZEROUPPER
	RET
