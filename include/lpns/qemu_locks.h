/* SPDX-License-Identifier: GPL-2.0 */
/* The bytes of an image that QEMU locks to announce its use. The module and lpnsctl share these. */
#ifndef LPNS_QEMU_LOCKS_H
#define LPNS_QEMU_LOCKS_H

#define QEMU_READS		100
#define QEMU_WRITES		101
#define QEMU_FORBIDS_READS	200
#define QEMU_FORBIDS_WRITES	201

#endif /* LPNS_QEMU_LOCKS_H */
