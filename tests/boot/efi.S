/* SPDX-License-Identifier: GPL-2.0 */
/* An EFI application that prints a line on the serial port. */
	.globl	_start
_start:
	lea	message(%rip), %rsi
	mov	$(end - message), %ecx
	mov	$0x3f8, %dx
	rep outsb
halt:
	hlt
	jmp	halt

message:
	.ascii	"booted from lpns\n"
end:
