/* SPDX-License-Identifier: GPL-2.0 */
/* What a block device already holds. */
#ifndef CTL_CONTENTS_H
#define CTL_CONTENTS_H

#include "text.h"

bool is_qcow(int fd);
bool is_zero(const char *data, size_t bytes);
/* Describes the data on a device, such as "ext4" or "a UPI unit"; NULL if none is recognized. */
const char *signature_on(int fd);
/* Erases every signature that libblkid knows, so that nothing mounts the old contents. */
bool wipe_signatures(int fd);
/* Makes the whole device, which is open with O_DIRECT, read as zeroes. Sets errno on a failure. */
bool wipe_all(int fd);
/* As signature_on(), but also finds data without a signature, by reading samples of the device. */
const char *data_on(int fd);
/* Reads the whole device, or until it finds data or fails. */
bool is_all_zeroes(int fd);
/* Returns the block size that the device's partition table was made for, or 0 if not known. */
u32 table_block_bytes(int fd);

#endif /* CTL_CONTENTS_H */
