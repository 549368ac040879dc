// SPDX-License-Identifier: GPL-2.0
/*
 * Linked in place of lpns-load's tenant and NVMe driver, this sends the same commands to a
 * block device through io_uring. lpns and its peers are then timed by the same code.
 *
 * With --poll it uses io_uring at its cheapest: polled, with the disk and the buffers registered.
 */
#include <err.h>
#include <fcntl.h>
#include <liburing.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "../../../tools/lib/number.h"
#include "../../../tools/load/tenant.h"

static struct io_uring uring;
static int disk;
static bool registered;

static void register_all(const struct lane *lane, const struct options *options)
{
	struct iovec *buffers = calloc(options->depth, sizeof(*buffers));

	if (!buffers)
		err(EXIT_FAILURE, "calloc");
	for (unsigned int i = 0; i < options->depth; i++)
		buffers[i] = (struct iovec){ lane->slots[i].data, options->size_bytes };
	errno = -(io_uring_register_buffers(&uring, buffers, options->depth) ?:
		  io_uring_register_files(&uring, &disk, 1));
	if (errno)
		err(EXIT_FAILURE, "io_uring");
	free(buffers);
	registered = true;
}

void tenant_open(struct tenant *tenant, const struct options *options)
{
	struct lane *lane = tenant->lanes;
	__u64 bytes;

	if (options->queues != 1 || options->span_bytes)
		errx(EXIT_USAGE, "a block device takes neither --queues nor --span");
	disk = open(options->uuid, O_DIRECT | (options->writes ? O_RDWR : O_RDONLY));
	if (disk < 0 || ioctl(disk, BLKGETSIZE64, &bytes) ||
	    ioctl(disk, BLKSSZGET, &tenant->ns.block_bytes))
		err(EXIT_FAILURE, "%s", options->uuid);
	tenant->chunks = bytes / options->size_bytes;

	errno = -io_uring_queue_init(options->depth, &uring,
				     options->poll ? IORING_SETUP_IOPOLL : 0);
	if (errno)
		err(EXIT_FAILURE, "io_uring");
	lane->slots = calloc(options->depth, sizeof(*lane->slots));
	lane->idle = calloc(options->depth, sizeof(*lane->idle));
	if (!lane->slots || !lane->idle)
		err(EXIT_FAILURE, "calloc");
	for (; lane->nr_idle < options->depth; lane->nr_idle++) {
		lane->idle[lane->nr_idle] = &lane->slots[lane->nr_idle];
		if (posix_memalign(&lane->slots[lane->nr_idle].data, PAGE_BYTES,
				   options->size_bytes))
			errx(EXIT_FAILURE, "no memory for the buffers");
	}
	if (options->poll)
		register_all(lane, options);
}

void tenant_close(struct tenant *tenant, const struct options *options)
{
	for (unsigned int i = 0; i < options->depth; i++)
		free(tenant->lanes->slots[i].data);
	free(tenant->lanes->slots);
	free(tenant->lanes->idle);
	io_uring_queue_exit(&uring);
	close(disk);
}

void lane_push(const struct tenant *tenant, struct lane *lane, struct slot *slot)
{
	struct io_uring_sqe *sqe = io_uring_get_sqe(&uring);

	io_uring_prep_rw(slot->op.write ? IORING_OP_WRITE : IORING_OP_READ, sqe, disk, slot->data,
			 slot->op.bytes, slot->op.offset_bytes);
	sqe->user_data = slot - lane->slots;
	if (registered) {
		sqe->opcode = slot->op.write ? IORING_OP_WRITE_FIXED : IORING_OP_READ_FIXED;
		sqe->buf_index = sqe->user_data;
		sqe->flags = IOSQE_FIXED_FILE;
		sqe->fd = 0;
	}
	slot->busy = true;
}

void sq_ring(struct sq *sq)
{
	if (io_uring_submit(&uring) < 0)
		errx(EXIT_FAILURE, "io_uring took no commands");
}

bool cq_pop(struct cq *cq, struct cqe *cqe)
{
	struct io_uring_cqe *done;

	if (!io_uring_cq_ready(&uring) || io_uring_peek_cqe(&uring, &done))
		return false;
	if (done->res < 0) {
		errno = -done->res;
		err(EXIT_FAILURE, "a command failed");
	}
	*cqe = (struct cqe){ .cid = done->user_data };
	io_uring_cqe_seen(&uring, done);
	return true;
}

void cq_ring(struct cq *cq)
{
}

void tenant_wait(struct tenant *tenant, const struct options *options, __u64 timeout_ns)
{
	struct __kernel_timespec timeout = { timeout_ns / 1000000000, timeout_ns % 1000000000 };
	struct io_uring_cqe *done;

	io_uring_wait_cqe_timeout(&uring, &done, timeout_ns == NO_TIMEOUT ? NULL : &timeout);
}
