// SPDX-License-Identifier: GPL-2.0
/* Looks at the data on a block device, before lpnsctl destroys it or a guest gets to read it. */
#include <blkid/blkid.h>
#include <endian.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "../../drivers/lpns/upi/load.h"
#include "device.h"

#define SAMPLES		256
#define SAMPLE_BYTES	(64 << 10)
#define WIPE_BYTES	(4 << 20)
/* On a block device this mode zeroes, and fails if that would take writing data. */
#define ZERO_IN_DEVICE	(FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE)

#define QCOW_MAGIC	"QFI\xfb"
#define GPT_MAGIC	"EFI PART"
#define MBR_ENTRIES_AT	446

struct mbr_entry {
	u8 bootable;
	u8 first_chs[3];
	u8 type;
	u8 last_chs[3];
	u32 first;
	u32 blocks;
};

static bool has_magic(int fd, off_t offset, const char *magic)
{
	char *found = allocate(strlen(magic) + 1);

	return pread(fd, found, strlen(magic), offset) > 0 && same(found, magic);
}

bool is_qcow(int fd)
{
	return has_magic(fd, 0, QCOW_MAGIC);
}

static bool has_superblock(int fd, off_t block)
{
	return has_magic(fd, block * LPNS_BLOCK_BYTES + offsetof(struct lpns_disk_super, magic),
			 LPNS_FORMAT_MAGIC);
}

static bool is_upi_unit(int fd)
{
	return has_superblock(fd, LPNS_SUPER_BLOCK) || has_superblock(fd, LPNS_SUPER_COPY_BLOCK);
}

/* Formatting writes the first checkpoint, and making a volume writes another. */
bool is_used_upi_unit(int fd)
{
	u64 newest = 0;

	for (int generation = 0; generation < 2; generation++) {
		struct lpns_disk_tag tag;

		if (pread(fd, &tag, sizeof(tag), LPNS_ROOT_BLOCK(generation) * LPNS_BLOCK_BYTES) ==
		    sizeof(tag) && le32toh(tag.kind) == LPNS_KIND_ROOT &&
		    le64toh(tag.stamp) > newest)
			newest = le64toh(tag.stamp);
	}
	return is_upi_unit(fd) && newest != 1;
}

static blkid_probe probe_of(int fd)
{
	blkid_probe probe = blkid_new_probe();

	if (!probe || blkid_probe_set_device(probe, fd, 0, 0)) {
		blkid_free_probe(probe);
		return NULL;
	}
	blkid_probe_set_superblocks_flags(probe, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_MAGIC |
						 BLKID_SUBLKS_BADCSUM);
	blkid_probe_enable_partitions(probe, true);
	blkid_probe_set_partitions_flags(probe, BLKID_PARTS_MAGIC | BLKID_PARTS_FORCE_GPT);
	return probe;
}

const char *signature_on(int fd)
{
	blkid_probe probe = probe_of(fd);
	const char *found = NULL, *type;
	int result = probe ? blkid_do_probe(probe) : -1;

	if (result < 0)
		found = "data that cannot be examined";
	else if (!result && !blkid_probe_lookup_value(probe, "TYPE", &type, NULL))
		found = text("%s", type);
	else if (!result && !blkid_probe_lookup_value(probe, "PTTYPE", &type, NULL))
		found = text("a %s partition table", type);
	else if (is_upi_unit(fd))
		found = "a UPI unit";
	blkid_free_probe(probe);
	return found;
}

bool wipe_signatures(int fd)
{
	blkid_probe probe = probe_of(fd);
	bool wiped = probe;

	while (wiped && !blkid_do_probe(probe))
		wiped = !blkid_do_wipe(probe, false);
	blkid_free_probe(probe);
	return wiped;
}

bool is_zero(const char *data, size_t bytes)
{
	return !*data && !memcmp(data, data + 1, bytes - 1);
}

static bool sample_has_data(int fd, char *sample, off_t offset)
{
	ssize_t bytes = pread(fd, sample, SAMPLE_BYTES, offset);

	return bytes > 0 && !is_zero(sample, bytes);
}

const char *data_on(int fd)
{
	off_t size = lseek(fd, 0, SEEK_END), stride = max(size / SAMPLES, (off_t)SAMPLE_BYTES);
	const char *found = signature_on(fd);
	char *sample = allocate(SAMPLE_BYTES);
	bool data;

	if (is_qcow(fd))
		return "a qcow2 image, which lpns does not convert";
	if (found)
		return found;
	posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
	data = sample_has_data(fd, sample, max(size - SAMPLE_BYTES, (off_t)0));
	for (off_t offset = 0; offset < size && !data; offset += stride)
		data = sample_has_data(fd, sample, offset);
	return data ? "data of no known kind" : NULL;
}

bool is_all_zeroes(int fd)
{
	char *data = allocate(WIPE_BYTES);
	off_t offset = 0;
	ssize_t bytes;

	posix_fadvise(fd, 0, 0, POSIX_FADV_SEQUENTIAL);
	for (; (bytes = pread(fd, data, WIPE_BYTES, offset)) > 0 && is_zero(data, bytes);
	     offset += bytes)
		posix_fadvise(fd, offset, bytes, POSIX_FADV_DONTNEED);
	return !bytes;
}

/*
 * A GPT's header is in its second block. An MBR does not say, but one that was made for small
 * blocks mostly reaches past the end of the device when it is read with large ones.
 */
u32 table_block_bytes(int fd)
{
	struct mbr_entry entries[4];
	u64 size = lseek(fd, 0, SEEK_END);

	if (has_magic(fd, 512, GPT_MAGIC) != has_magic(fd, 4096, GPT_MAGIC))
		return has_magic(fd, 512, GPT_MAGIC) ? 512 : 4096;
	if (!same(signature_on(fd), "a dos partition table") ||
	    pread(fd, entries, sizeof(entries), MBR_ENTRIES_AT) != sizeof(entries))
		return 0;
	for (size_t i = 0; i < ARRAY_SIZE(entries); i++) {
		u64 end = (u64)le32toh(entries[i].first) + le32toh(entries[i].blocks);

		if (entries[i].type && end * 512 <= size && end * 4096 > size)
			return 512;
	}
	return 0;
}

/* Discards first, and writes only where that leaves data, so that a thin volume stays thin. */
static bool zero_by_hand(int fd, off_t offset, size_t bytes)
{
	static _Alignas(4096) char data[WIPE_BYTES];
	u64 range[] = { offset, bytes };

	ioctl(fd, BLKDISCARD, range);
	if (pread(fd, data, bytes, offset) == (ssize_t)bytes && is_zero(data, bytes))
		return true;
	memset(data, 0, bytes);
	return pwrite(fd, data, bytes, offset) == (ssize_t)bytes;
}

bool wipe_all(int fd)
{
	off_t size = lseek(fd, 0, SEEK_END);
	bool offloaded = true;

	for (off_t offset = 0; offset < size; offset += WIPE_BYTES) {
		size_t bytes = min(size - offset, (off_t)WIPE_BYTES);

		offloaded = offloaded && !fallocate(fd, ZERO_IN_DEVICE, offset, bytes);
		if (!offloaded && !zero_by_hand(fd, offset, bytes))
			return false;
	}
	return size >= 0 && !fsync(fd);
}
