/* SPDX-License-Identifier: GPL-2.0 */
/*
 * How a profile stores whose data is on a disk: in a superblock behind the disk on a block device,
 * and in the name of a volume. These layouts must not change. Documentation/reference/formats.rst
 * explains them, and both the module and lpnsctl read them.
 */
#ifndef LPNS_PROFILE_FORMAT_H
#define LPNS_PROFILE_FORMAT_H

#include <linux/crc32.h>
#include <linux/minmax.h>
#include <linux/types.h>

#include "name.h"

#define LPNS_PROFILE_MAGIC		"lpns profile"
#define LPNS_PROFILE_VERSION		1
#define LPNS_PROFILE_BLOCK_BYTES	4096U

/* Whoever puts a file system, a partition table or the like on a device writes within its head. */
#define LPNS_HEAD_BLOCKS		32U
#define LPNS_HEAD_BYTES			(LPNS_HEAD_BLOCKS * LPNS_PROFILE_BLOCK_BYTES)

/* When a disk is wiped: as its user closes the controller, on its removal, or for another owner. */
enum lpns_wipe {
	LPNS_WIPE_CLOSE,
	LPNS_WIPE_REMOVE,
	LPNS_WIPE_OWNER,
	LPNS_NR_WIPES
};

#define LPNS_WIPE_NAMES	{ "close", "remove", "owner" }

enum lpns_disk_state {
	LPNS_DISK_FREE = 1,	/* what is on the disk is nobody's, and may be wiped */
	LPNS_DISK_KEPT,		/* the disk has a guest's data */
	LPNS_DISK_IN_USE,	/* a guest has the disk now, or had it when the host crashed */
};

/*
 * A disk is displaced once its controller has gone to another guest. In place of that controller's
 * UUID or hash it has this byte: all through the UUID, and in all but the last byte of the hash.
 */
#define LPNS_DISPLACED	0xff

/**
 * struct lpns_profile_super - the start of the block that follows a disk; the rest of it is 0
 * @magic: %LPNS_PROFILE_MAGIC, padded with 0
 * @version: %LPNS_PROFILE_VERSION
 * @crc: the CRC-32 of the members after this one
 * @profile: the name of the profile that the device belongs to, padded with 0
 * @bytes: the size of the disk, which is also the place of this block
 * @state: an enum lpns_disk_state
 * @wipe: the profile's enum lpns_wipe
 * @controller: the UUID of the controller that had the disk last, or 0; see %LPNS_DISPLACED
 * @owner: the UUID of the guest whose data it is; 0 unless @wipe is %LPNS_WIPE_OWNER
 * @data_id: a random UUID that the disk gets anew with each wipe, by which a migration knows it
 * @head: the CRC-32 of each block of the disk's head, as it was when this was written
 *
 * This fits in one sector, so a power cut leaves the old superblock or the new one.
 */
struct lpns_profile_super {
	char magic[16];
	__le32 version;
	__le32 crc;
	char profile[LPNS_NAME_MAX];
	__le64 bytes;
	__le32 state;
	__le32 wipe;
	__u8 controller[16];
	__u8 owner[16];
	__u8 data_id[16];
	__le32 head[LPNS_HEAD_BLOCKS];
};

static inline __le32 lpns_profile_crc(const void *data, size_t bytes)
{
	return cpu_to_le32(~crc32_le(~0U, data, bytes));
}

static inline __le32 lpns_profile_super_crc(const struct lpns_profile_super *super)
{
	size_t start = offsetof(struct lpns_profile_super, profile);

	return lpns_profile_crc((const __u8 *)super + start, sizeof(*super) - start);
}

/*
 * Returns the size of a new disk on a device of at least @wanted bytes. It is one block less if the
 * device has no other room for the superblock. Such a device may have grown since, so a superblock
 * that is not found at this place is looked for one block short of @wanted too.
 */
static inline __u64 lpns_profile_disk_bytes(__u64 wanted, __u64 device_bytes)
{
	return device_bytes - wanted < LPNS_PROFILE_BLOCK_BYTES ?
	       wanted - LPNS_PROFILE_BLOCK_BYTES : wanted;
}

static inline bool lpns_profile_super_is_sound(const struct lpns_profile_super *super, __u64 place)
{
	return !strncmp(super->magic, LPNS_PROFILE_MAGIC, sizeof(super->magic)) &&
	       le32_to_cpu(super->version) == LPNS_PROFILE_VERSION &&
	       super->crc == lpns_profile_super_crc(super) && le64_to_cpu(super->bytes) == place;
}

static inline __u32 lpns_head_bytes(__u64 disk_bytes)
{
	return min_t(__u64, disk_bytes, LPNS_HEAD_BYTES);
}

/*
 * Returns NULL if the device with the sound @super and with @head is still one of the profile
 * @name, whose mode is @wipe. Otherwise returns why not, as the end of a sentence about the device.
 * A block of zeroes does not count as a change, since a wipe may have been cut short.
 */
static inline const char *lpns_profile_super_objects(const struct lpns_profile_super *super,
						     const __u8 *head, const char *name,
						     enum lpns_wipe wipe)
{
	__u32 state = le32_to_cpu(super->state), i;

	if (strncmp(super->profile, name, sizeof(super->profile)))
		return "belongs to another profile";
	if (state != LPNS_DISK_FREE && le32_to_cpu(super->wipe) != wipe)
		return "holds a guest's data from when the profile had another wipe mode";
	if (state == LPNS_DISK_IN_USE)
		return NULL;
	for (i = 0; i < lpns_head_bytes(le64_to_cpu(super->bytes)) / LPNS_PROFILE_BLOCK_BYTES;
	     i++, head += LPNS_PROFILE_BLOCK_BYTES)
		if (super->head[i] != lpns_profile_crc(head, LPNS_PROFILE_BLOCK_BYTES) &&
		    (*head || memcmp(head, head + 1, LPNS_PROFILE_BLOCK_BYTES - 1)))
			return "has been written to since the profile last had it";
	return NULL;
}

/*
 * The volume of a profile's controller is called by one of these prefixes and the controller's UUID
 * in base 32: the first if nobody's data on it is to be kept, and the second with wipe=remove.
 */
#define LPNS_WIPED_VOLUME_PREFIX	"wipe."
#define LPNS_KEPT_VOLUME_PREFIX		"keep."
#define LPNS_UUID_DIGITS		26

/* A volume that has an owner is called by this prefix and a struct lpns_ownership in base 64. */
#define LPNS_OWNED_VOLUME_PREFIX	"o."
#define LPNS_OWNERSHIP_DIGITS		30

/* The first 32 of these are the digits of base 32. */
#define LPNS_DIGITS	"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ-_"

/**
 * struct lpns_ownership - what the name of a volume says; it has no room for more than hashes
 * @owner: the UUID of the guest whose data it is
 * @controller: a hash of the UUID of the controller that had the volume last
 * @profile: a hash of the profile's name; the last four bits are 0, and are not stored
 */
struct lpns_ownership {
	__u8 owner[16];
	__u8 controller[5];
	__u8 profile[2];
};

/* Write the first bits of the @bytes at @data as @nr digits of @width bits each, and a NUL. */
static inline void lpns_write_digits(char *digits, unsigned int nr, unsigned int width,
				     const __u8 *data, unsigned int bytes)
{
	unsigned int i, bit;

	for (i = 0; i < nr; i++) {
		__u8 digit = 0;

		for (bit = width * i; bit < width * (i + 1) && bit < 8 * bytes; bit++)
			digit = digit << 1 | (data[bit / 8] >> (7 - bit % 8) & 1);
		digits[i] = LPNS_DIGITS[digit];
	}
	digits[nr] = '\0';
}

/* Whether @name is @prefix and @nr digits of @width bits. */
static inline bool lpns_name_has_digits(const char *name, const char *prefix, unsigned int nr,
					unsigned int width)
{
	if (strncmp(name, prefix, strlen(prefix)) || strlen(name) != strlen(prefix) + nr)
		return false;
	for (name += strlen(prefix); *name; name++)
		if (!memchr(LPNS_DIGITS, *name, 1U << width))
			return false;
	return true;
}

/* Whether @name is that of a volume that is called by @prefix and a controller's UUID. */
static inline bool lpns_volume_is_a(const char *prefix, const char *name)
{
	return lpns_name_has_digits(name, prefix, LPNS_UUID_DIGITS, 5);
}

/* Returns false if @name is not that of a volume with an owner. */
static inline bool lpns_ownership_parse(const char *name, struct lpns_ownership *ownership)
{
	__u8 *data = (__u8 *)ownership;
	unsigned int bit;

	if (!lpns_name_has_digits(name, LPNS_OWNED_VOLUME_PREFIX, LPNS_OWNERSHIP_DIGITS, 6))
		return false;
	name += strlen(LPNS_OWNED_VOLUME_PREFIX);
	memset(ownership, 0, sizeof(*ownership));
	for (bit = 0; bit < 6 * LPNS_OWNERSHIP_DIGITS; bit++) {
		static const char digits[] = LPNS_DIGITS;
		unsigned int digit = strchr(digits, name[bit / 6]) - digits;

		data[bit / 8] |= (digit >> (5 - bit % 6) & 1) << (7 - bit % 8);
	}
	return true;
}

static inline void lpns_ownership_set_profile(struct lpns_ownership *ownership, const char *name)
{
	__u32 crc = le32_to_cpu(lpns_profile_crc(name, strlen(name)));

	ownership->profile[0] = crc;
	ownership->profile[1] = crc >> 8 & 0xf0;
}

#endif /* LPNS_PROFILE_FORMAT_H */
