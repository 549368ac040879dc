/* SPDX-License-Identifier: GPL-2.0 */
/* Keeps other users off a device that lpns uses, and off all that holds its data. These sleep. */
#ifndef LPNS_HOST_CLAIM_H
#define LPNS_HOST_CLAIM_H

#include <linux/types.h>

struct lpns_bdev;
struct lpns_claim;

enum lpns_access {
	LPNS_READ_WRITE,
	LPNS_READ_ONLY,
	LPNS_SHARED,	/* read-only, beside any number of other such users */
};

/*
 * Open the device @dev at @path as @handle, and claim it. Returns an ERR_PTR() on failure, and logs
 * the cause with @who in front. @who must last as long as the claim.
 */
struct lpns_claim *lpns_claim(struct lpns_bdev *handle, dev_t dev, const char *path,
			      enum lpns_access access, const char *who);
/* This also closes the handle. */
void lpns_claim_release(struct lpns_claim *claim);

/*
 * Let the host's tools use the device until lpns_claim_wake() has succeeded. Meanwhile there may be
 * no I/O on it, but its size and limits can still be read. Both may be called again.
 */
void lpns_claim_rest(struct lpns_claim *claim);
/* Logs why it fails, which is if the device has gone or has another user. */
int lpns_claim_wake(struct lpns_claim *claim);

/*
 * Write back and drop all that the host has cached of the device's data. Returns 0, or the errno of
 * a failed write.
 */
int lpns_claim_drop_caches(struct lpns_claim *claim);

#endif /* LPNS_HOST_CLAIM_H */
