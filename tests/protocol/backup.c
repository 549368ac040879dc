// SPDX-License-Identifier: GPL-2.0
/*
 * The requests on /dev/lpns-backup, taken in turns with the guest's commands, so that each test
 * knows which blocks are guarded. Namespace 1 is the only one, and has DISK_MIB.
 */
#include <errno.h>
#include <fcntl.h>
#include <lpns/backup.h>
#include <stdlib.h>
#include <sys/ioctl.h>

#include "../../tools/driver/migration.h"
#include "harness.h"

#define MIB		(1 << 20)
#define DISK_MIB	8
#define DISK_BYTES	(DISK_MIB * MIB)
#define BLOCK		LPNS_BACKUP_BLOCK_BYTES
#define LAST_BLOCK	(DISK_BYTES - BLOCK)
#define LOSSES		5

/* On a busy machine a test can stall for so long that it loses its instant, and tries again. */
#define TRIES		5

static char disk[DISK_BYTES], at_instant[DISK_BYTES], image[DISK_BYTES];
static char data[LPNS_BACKUP_DATA_BYTES];
static struct lpns_backup_extent extents[LPNS_BACKUP_EXTENTS];
static struct lpns_backup_start_args started;
static struct lpns_backup_read_args got;
static __u64 seed, handed_bytes;
static int lease = -1;

static int ask(unsigned long request, void *args)
{
	return ioctl(lease, request, args) ? errno : 0;
}

static void take_lease(struct fixture *f)
{
	struct lpns_lease_args args = { .nsid = 1 };
	const char *digits = f->uuid;

	for (size_t i = 0; i < sizeof(args.controller); i++, digits += 2) {
		digits += *digits == '-';
		args.controller[i] = strtoul((char[]){ digits[0], digits[1], '\0' }, NULL, 16);
	}
	close(lease);
	lease = open("/dev/" LPNS_BACKUP_DEVICE, O_RDWR);
	CHECK_EQ(ask(LPNS_LEASE, &args), 0);
	CHECK_EQ(args.bytes, DISK_BYTES);
}

/* Each backup goes on from the one before, if that has been kept. */
static void start_backup(struct fixture *f)
{
	take_lease(f);
	memcpy(started.base, started.id, sizeof(started.base));
	CHECK_EQ(ask(LPNS_BACKUP_START, &started), 0);
	got = (struct lpns_backup_read_args){ .data = (__u64)data, .extents = (__u64)extents };
	handed_bytes = 0;
}

/* Returns whether this request has chosen an instant. */
static bool read_some(void)
{
	__u64 instant_ns = got.instant_ns;
	const char *from = data;

	CHECK_EQ(ask(LPNS_BACKUP_READ, &got), 0);
	for (const struct lpns_backup_extent *each = extents; each < extents + got.nr_extents;
	     each++) {
		CHECK(!each->zero);
		memcpy(image + each->offset, from, each->bytes);
		from += each->bytes;
		handed_bytes += each->bytes;
	}
	return got.instant_ns != instant_ns;
}

/* Returns whether the instant that had been chosen has held. */
static bool read_the_rest(void)
{
	bool held = true;

	while (!got.done)
		held &= !read_some();
	return held;
}

static struct sqe write_command(struct fixture *f, __u64 offset, size_t bytes)
{
	fill(f->data.ptr, bytes, ++seed);
	memcpy(disk + offset, f->data.ptr, bytes);
	return transfer(f, nvme_cmd_write, 1, offset / 512, bytes);
}

static struct sqe zero_command(__u64 offset, size_t bytes)
{
	memset(disk + offset, 0, bytes);
	return io_command(nvme_cmd_write_zeroes, 1, offset / 512, bytes / 512);
}

/* The test's SSD reads zeroes where it has discarded. */
static struct sqe discard_two_blocks(struct fixture *f, __u64 first, __u64 second)
{
	struct nvme_dsm_range *ranges = f->data.ptr + MAX_BYTES;

	ranges[0] = (struct nvme_dsm_range){ .nlb = BLOCK / 512, .slba = first / 512 };
	ranges[1] = (struct nvme_dsm_range){ .nlb = BLOCK / 512, .slba = second / 512 };
	memset(disk + first, 0, BLOCK);
	memset(disk + second, 0, BLOCK);
	return SQE(.opcode = nvme_cmd_dsm, .nsid = 1, .prp1 = f->data.iova + MAX_BYTES, .cdw10 = 1,
		   .cdw11 = NVME_DSMGMT_AD);
}

static void rewrite(struct fixture *f, __u64 offset, __u64 bytes)
{
	for (__u64 step; bytes; offset += step, bytes -= step) {
		step = bytes < MIB ? bytes : MIB;
		CHECK_EQ(io(f, write_command(f, offset, step)), NVME_SC_SUCCESS);
	}
}

/* Write again whatever the backup has read, until it gives up its passes and guards the rest. */
static void outrun(struct fixture *f)
{
	while (!read_some())
		for (unsigned int i = 0; i < got.nr_extents; i++)
			rewrite(f, extents[i].offset, extents[i].bytes);
	CHECK(got.left_bytes >= 4 * MIB);
	memcpy(at_instant, disk, DISK_BYTES);
}

static void start_guarding(struct fixture *f)
{
	start_backup(f);
	outrun(f);
}

/* Commands are fetched in order, so this returns once the earlier ones have met the guard. */
static unsigned int count_those_that_pass(struct fixture *f)
{
	struct sqe flush = flush_command(1);
	unsigned int passed = 0;

	flush.cid = 0x7fff;
	post(&f->sq, flush);
	while (take(&f->cq).cid != flush.cid)
		passed++;
	return passed;
}

static void take_good(struct fixture *f, unsigned int nr)
{
	while (nr--) {
		struct cqe cqe = take(&f->cq);

		CHECK_EQ(cqe_status(&cqe), NVME_SC_SUCCESS);
	}
}

static void check_image(bool held)
{
	CHECK(!memcmp(image, held ? at_instant : disk, DISK_BYTES));
}

TEST(backup_reads_first_what_a_guest_that_outruns_it_would_overwrite)
{
	bool held = false;

	for (int tries = TRIES; !held; tries--) {
		unsigned int passed;
		__u64 first;

		CHECK(tries);
		start_guarding(f);
		rewrite(f, 0, BLOCK);
		post(&f->sq, write_command(f, LAST_BLOCK + 512, 512));
		post(&f->sq, discard_two_blocks(f, BLOCK, 6 * MIB));
		post(&f->sq, zero_command(7 * MIB, 3 * BLOCK));
		passed = count_those_that_pass(f);
		held = !read_some();
		first = extents[0].offset;
		held &= read_the_rest();
		take_good(f, 3 - passed);
		if (!held)
			continue;
		CHECK_EQ(first, LAST_BLOCK);
		CHECK(handed_bytes <= 2 * DISK_BYTES);
		check_image(true);
	}

	/* The next backup gets just the blocks of those commands. */
	CHECK_EQ(ask(LPNS_BACKUP_KEEP, NULL), 0);
	start_backup(f);
	read_the_rest();
	CHECK(started.incremental);
	CHECK_EQ(handed_bytes, 7 * BLOCK);
	check_image(false);
}

TEST(backup_that_stalls_lets_the_guest_go_on_and_takes_a_later_instant)
{
	start_guarding(f);
	rewrite(f, 0, BLOCK);
	rewrite(f, LAST_BLOCK, BLOCK);
	CHECK(!read_the_rest());
	check_image(false);
}

TEST(backup_that_ends_lets_the_guest_go_on)
{
	unsigned int passed;

	start_guarding(f);
	post(&f->sq, write_command(f, LAST_BLOCK, BLOCK));
	passed = count_those_that_pass(f);
	start_backup(f);
	take_good(f, 1 - passed);
	read_the_rest();
	CHECK(!started.incremental);
	check_image(false);
}

TEST(backup_outlasts_a_reset_and_a_format)
{
	bool held = false;

	for (int tries = TRIES; !held; tries--) {
		struct cqe cqe;

		CHECK(tries);
		rewrite(f, 0, DISK_BYTES);
		start_guarding(f);
		post(&f->sq, write_command(f, LAST_BLOCK, BLOCK));
		count_those_that_pass(f);
		ctrl_disable(&f->ctrl);
		ctrl_enable(&f->ctrl, 32);
		post(&f->ctrl.admin_sq, SQE(.opcode = nvme_admin_format_nvm, .nsid = 1));
		held = read_the_rest();
		cqe = take(&f->ctrl.admin_cq);
		CHECK_EQ(cqe_status(&cqe), NVME_SC_SUCCESS);
		start_io(f, NO_VECTOR);
	}
	check_image(true);

	CHECK_EQ(ask(LPNS_BACKUP_KEEP, NULL), 0);
	start_backup(f);
	read_the_rest();
	CHECK(started.incremental && all_bytes(image, DISK_BYTES, 0));
}

TEST(backup_waits_while_a_migration_has_the_guest_stopped)
{
	sysfs_write(f, "migrate_disks", "1");
	rewrite(f, 0, MIB);
	start_backup(f);
	set_state(f->vdev, VFIO_DEVICE_STATE_STOP_COPY);
	read_some();
	CHECK_EQ(got.nr_extents, 0);

	/* A guest that is merely paused is backed up, and stays paused. */
	set_state(f->vdev, VFIO_DEVICE_STATE_STOP);
	read_the_rest();
	check_image(false);
	post(&f->sq, flush_command(1));
	CHECK(quiet(&f->cq));
	set_state(f->vdev, VFIO_DEVICE_STATE_RUNNING);
	take_good(f, 1);
}

TEST(backup_gives_up_if_it_keeps_stalling)
{
	start_backup(f);
	for (int losses = 0; losses < LOSSES; losses++) {
		outrun(f);
		rewrite(f, LAST_BLOCK, BLOCK);
		rewrite(f, 0, DISK_BYTES);
	}
	CHECK_EQ(ask(LPNS_BACKUP_READ, &got), ETIMEDOUT);
}

TEST(backup_requests_out_of_order_end_the_lease)
{
	const unsigned long requests[] = { LPNS_BACKUP_READ, LPNS_BACKUP_KEEP, LPNS_RESTORE_WRITE,
					   LPNS_RESTORE_FINISH, LPNS_LEASE };

	for (size_t i = 0; i < ARRAY_SIZE(requests); i++) {
		take_lease(f);
		CHECK_EQ(ask(requests[i], data), EINVAL);
		CHECK_EQ(ask(LPNS_BACKUP_START, &started), EINVAL);
	}
	start_backup(f);
	CHECK_EQ(ask(LPNS_BACKUP_KEEP, NULL), EINVAL);
	start_backup(f);
	got.data = 0;
	CHECK_EQ(ask(LPNS_BACKUP_READ, &got), EFAULT);
	got.data = (__u64)data;
	CHECK_EQ(ask(LPNS_BACKUP_READ, &got), EINVAL);
	take_lease(f);
	CHECK_EQ(ask(LPNS_RESTORE_START, &(struct lpns_restore_start_args){}), EBUSY);
	rewrite(f, 0, BLOCK);
}
