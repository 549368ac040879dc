/* SPDX-License-Identifier: GPL-2.0 */
/* A boot sector that has the BIOS read the next sector, and prints that on the serial port. */
	.code16
	.globl	_start
_start:
	xor	%ax, %ax
	mov	%ax, %ds
	mov	$packet, %si
	mov	$0x42, %ah		/* extended read; the drive is still in %dl */
	int	$0x13
	jc	halt
	mov	$0x8000, %si
	mov	$0x3f8, %dx
	cld
print:
	lodsb
	test	%al, %al
	jz	halt
	out	%al, %dx
	jmp	print
halt:
	hlt
	jmp	halt

packet:
	.word	16, 1, 0x8000, 0	/* its size, sectors, offset, segment */
	.quad	1			/* the first sector */

	.org	510
	.word	0xaa55
	.asciz	"booted from lpns\n"
