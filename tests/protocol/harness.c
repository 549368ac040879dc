// SPDX-License-Identifier: GPL-2.0
/* The fixture and the helpers that the protocol tests share. */
#include <err.h>
#include <linux/pci_regs.h>
#include <stdio.h>
#include <stdlib.h>

#include "../../tools/lib/random.h"
#include "harness.h"

#define EVENT_CID	0x8000

void check_equal(const char *file, int line, const char *text, __u64 got, __u64 wanted)
{
	if (got != wanted)
		errx(EXIT_FAILURE, "%s:%d: %s is %#llx, not %#llx", file, line, text, got, wanted);
}

__u32 find_capability(struct fixture *f, __u8 id)
{
	__u32 offset = config_read(f->vdev, PCI_CAPABILITY_LIST, 1);

	while (offset && config_read(f->vdev, offset + PCI_CAP_LIST_ID, 1) != id)
		offset = config_read(f->vdev, offset + PCI_CAP_LIST_NEXT, 1);
	CHECK(offset);
	return offset;
}

void start_io(struct fixture *f, int vector)
{
	ctrl_create_cq(&f->ctrl, &f->cq, 1, 1024, vector);
	ctrl_create_sq(&f->ctrl, &f->sq, 1, 1024, 1);
}

void post(struct sq *sq, struct sqe sqe)
{
	sq_push(sq, &sqe);
	sq_ring(sq);
}

struct cqe take(struct cq *cq)
{
	struct cqe cqe;

	CHECK(cq_wait(cq, &cqe, PATIENT_MS));
	return cqe;
}

bool quiet(struct cq *cq)
{
	struct cqe cqe;

	return !cq_wait(cq, &cqe, QUIET_MS);
}

__u16 io(struct fixture *f, struct sqe sqe)
{
	struct cqe cqe;

	if (!f->sq.ring.entries)
		start_io(f, NO_VECTOR);
	sqe.cid = f->ctrl.next_cid++;
	post(&f->sq, sqe);
	cqe = take(&f->cq);
	CHECK_EQ(cqe.cid, sqe.cid);
	CHECK_EQ(cqe.sq_id, f->sq.ring.id);
	CHECK_EQ(cqe.sq_head, f->sq.ring.index);
	return cqe_status(&cqe);
}

struct sqe transfer(struct fixture *f, __u8 opcode, __u32 nsid, __u64 slba, size_t bytes)
{
	struct sqe sqe = io_command(opcode, nsid, slba, bytes / (nsid == NS_4K ? 4096 : 512));

	sqe_set_prps(&sqe, f->data.iova, bytes, &f->list);
	return sqe;
}

struct sqe flush_command(__u32 nsid)
{
	return SQE(.opcode = nvme_cmd_flush, .nsid = nsid);
}

void set_sgl(struct sqe *sqe, struct descriptor first)
{
	sqe->flags = SGL;
	memcpy((void *)sqe + offsetof(struct sqe, prp1), &first, sizeof(first));
}

__u32 get_feature(struct fixture *f, __u32 cdw10, __u32 cdw11)
{
	struct sqe sqe = { .opcode = nvme_admin_get_features, .cdw10 = cdw10, .cdw11 = cdw11 };
	__u32 result;

	CHECK_EQ(ctrl_admin(&f->ctrl, sqe, &result), NVME_SC_SUCCESS);
	return result;
}

__u16 set_feature(struct fixture *f, __u32 cdw10, __u32 cdw11)
{
	return ADMIN(f, .opcode = nvme_admin_set_features, .cdw10 = cdw10, .cdw11 = cdw11);
}

void *get_log(struct fixture *f, __u8 id, size_t bytes)
{
	CHECK_EQ(ADMIN(f, .opcode = nvme_admin_get_log_page, .nsid = NVME_NSID_ALL,
		       .prp1 = f->ctrl.page.iova, .cdw10 = (bytes / 4 - 1) << 16 | id),
		 NVME_SC_SUCCESS);
	return f->ctrl.page.ptr;
}

void request_event(struct fixture *f)
{
	post(&f->ctrl.admin_sq, SQE(.opcode = nvme_admin_async_event, .cid = EVENT_CID));
}

__u32 take_event(struct fixture *f)
{
	struct cqe cqe = take(&f->ctrl.admin_cq);

	CHECK_EQ(cqe.cid, EVENT_CID);
	CHECK_EQ(cqe_status(&cqe), NVME_SC_SUCCESS);
	return cqe.result;
}

void fill(void *to, size_t bytes, __u64 seed)
{
	for (size_t done = 0; done < bytes; done += sizeof(seed)) {
		__u64 word = random_next(&seed);

		memcpy(to + done, &word, bytes - done < sizeof(word) ? bytes - done : sizeof(word));
	}
}

bool holds(const void *data, size_t bytes, __u64 seed)
{
	static __u8 wanted[MAX_BYTES];

	fill(wanted, bytes, seed);
	return !memcmp(data, wanted, bytes);
}

bool all_bytes(const void *data, size_t bytes, __u8 value)
{
	return !bytes || (*(const __u8 *)data == value && !memcmp(data, data + 1, bytes - 1));
}

static FILE *sysfs_open(struct fixture *f, const char *name, const char *mode)
{
	char path[256];
	FILE *file;

	snprintf(path, sizeof(path), "/sys/bus/mdev/devices/%s/%s", f->uuid, name);
	file = fopen(path, mode);
	if (!file)
		err(EXIT_FAILURE, "%s", path);
	return file;
}

void sysfs_write(struct fixture *f, const char *name, const char *value)
{
	FILE *file = sysfs_open(f, name, "w");

	if (fputs(value, file) < 0 || fclose(file))
		err(EXIT_FAILURE, "writing %s to %s", value, name);
}

__u64 sysfs_read(struct fixture *f, const char *name)
{
	FILE *file = sysfs_open(f, name, "r");
	char line[32];

	CHECK(fgets(line, sizeof(line), file));
	fclose(file);
	return strtoull(line, NULL, 10);
}

void wait_until_asleep(struct fixture *f)
{
	for (int waited_ms = 0; sysfs_read(f, "stats/polling"); waited_ms += 20) {
		CHECK(waited_ms < PATIENT_MS);
		usleep(20000);
	}
}
