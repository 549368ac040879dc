// SPDX-License-Identifier: GPL-2.0
/*
 * lpns-migrate moves a controller's state and disks as QEMU would, without a guest.
 *
 *   save UUID FILE        send some writes, and save the controller while most of them still wait
 *   load UUID FILE        load such a file, see the writes end, and print the serial number
 *   copy FROM TO WRITES   migrate with pre-copy, sending WRITES writes for each MiB of the stream
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "../../tools/driver/ctrl.h"
#include "../../tools/driver/migration.h"
#include "../../tools/lib/random.h"

#define LAST_WRITES	8
#define ENTRIES		64

/* The guest is stopped once no more than this is left, as QEMU's downtime limit would have it. */
#define SWITCHOVER_BYTES	(1 << 20)

static struct ctrl ctrl;
static struct sq sq;
static struct cq cq;
static struct dma data;

/* "load" does this too, so that it has the memory that "save" had. */
static void bring_up(const char *uuid)
{
	ctrl_open(&ctrl, uuid);
	ctrl_enable(&ctrl, 32);
	ctrl_create_cq(&ctrl, &cq, 1, ENTRIES, NO_VECTOR);
	ctrl_create_sq(&ctrl, &sq, 1, ENTRIES, 1);
	data = dma_alloc(&ctrl.vdev, LAST_WRITES * PAGE_BYTES);
	for (int i = 0; i < LAST_WRITES; i++)
		memset(data.ptr + i * PAGE_BYTES, 'a' + i, PAGE_BYTES);
}

static void push_write(const struct ns *ns, __u64 page, __u16 cid)
{
	__u32 blocks = PAGE_BYTES / ns->block_bytes;
	struct sqe sqe = io_command(nvme_cmd_write, 1, page * blocks, blocks);

	sqe.cid = cid;
	sqe.prp1 = data.iova + cid * PAGE_BYTES;
	sq_push(&sq, &sqe);
	sq_ring(&sq);
}

static void wait_for_write(void)
{
	struct cqe cqe;

	if (!cq_wait(&cq, &cqe, COMMAND_TIMEOUT_MS) || cqe_status(&cqe))
		errx(EXIT_FAILURE, "a write has failed");
}

/* Moves one piece. Returns its length, which is 0 if there is none for now. */
static size_t pump(int from, int to)
{
	static char buffer[1 << 20];
	ssize_t bytes = read(from, buffer, sizeof(buffer));

	if (bytes < 0 && errno != ENOMSG)
		err(EXIT_FAILURE, "reading the stream");
	if (bytes > 0 && write(to, buffer, bytes) != bytes)
		err(EXIT_FAILURE, "writing the stream");
	return bytes < 0 ? 0 : bytes;
}

static int open_file(const char *path, int flags)
{
	int fd = open(path, flags, 0644);

	if (fd < 0)
		err(EXIT_FAILURE, "%s", path);
	return fd;
}

static void save(const char *path)
{
	struct ns ns = ctrl_namespace(&ctrl, 1);
	int from, to = open_file(path, O_WRONLY | O_CREAT | O_TRUNC);

	for (int i = 0; i < LAST_WRITES; i++)
		push_write(&ns, i, i);
	wait_for_write();
	from = set_state(&ctrl.vdev, VFIO_DEVICE_STATE_STOP_COPY);
	while (pump(from, to))
		continue;
}

/* The completions of the writes that ended before the save are not in this program's memory. */
static void load(const char *path)
{
	const struct cqe *last = (struct cqe *)cq.ring.mem.ptr + LAST_WRITES - 1;
	int from = open_file(path, O_RDONLY), to;
	const struct nvme_id_ctrl *id;

	ctrl_namespace(&ctrl, 1);
	to = set_state(&ctrl.vdev, VFIO_DEVICE_STATE_RESUMING);
	while (pump(from, to))
		continue;
	set_state(&ctrl.vdev, VFIO_DEVICE_STATE_RUNNING);
	for (int ms = 0; !(__atomic_load_n(&last->status, __ATOMIC_ACQUIRE) & 1); ms++) {
		if (ms == COMMAND_TIMEOUT_MS)
			errx(EXIT_FAILURE, "the writes that were carried have not ended");
		usleep(1000);
	}
	id = ctrl_identify(&ctrl, NVME_IDENTIFY_CNS_CTRL, 0);
	printf("%.20s %s\n", id->sn, id->subnqn);
}

static void copy(const char *uuid, __u64 writes_a_mib)
{
	__u64 seed = 1, bytes = 0, writes = 0, start_ns = now_ns(), stop_ns;
	struct ns ns = ctrl_namespace(&ctrl, 1);
	__u64 pages = ns.blocks * ns.block_bytes / PAGE_BYTES;
	struct precopy_info left;
	struct vdev destination;
	int from, to;

	vdev_open(&destination, uuid);
	to = set_state(&destination, VFIO_DEVICE_STATE_RESUMING);
	from = set_state(&ctrl.vdev, STATE_PRE_COPY);
	do {
		for (bytes += pump(from, to); writes < bytes * writes_a_mib >> 20; writes++) {
			*(__u64 *)data.ptr = writes;
			push_write(&ns, random_next(&seed) % pages, 0);
			wait_for_write();
		}
		left = precopy_info(from);
	} while (left.initial_bytes || left.dirty_bytes > SWITCHOVER_BYTES);

	stop_ns = now_ns();
	set_state(&ctrl.vdev, VFIO_DEVICE_STATE_STOP_COPY);
	while (pump(from, to))
		continue;
	set_state(&destination, VFIO_DEVICE_STATE_STOP);
	printf("{\"writes\": %llu, \"start_ns\": %llu, \"stop_ns\": %llu, \"end_ns\": %llu}\n",
	       writes, start_ns, stop_ns, now_ns());
}

int main(int argc, char **argv)
{
	if (argc < 4 || argc != (strcmp(argv[1], "copy") ? 4 : 5))
		errx(2, "usage: save UUID FILE | load UUID FILE | copy FROM TO WRITES");
	bring_up(argv[2]);
	if (!strcmp(argv[1], "save"))
		save(argv[3]);
	else if (!strcmp(argv[1], "load"))
		load(argv[3]);
	else
		copy(argv[3], strtoull(argv[4], NULL, 10));
	return EXIT_SUCCESS;
}
