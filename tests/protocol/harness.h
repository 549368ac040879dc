/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Protocol tests: each runs in a process of its own, on a fresh controller with
 * the namespaces below. tests/system/test_protocol.py provides them. Expected
 * values come from libnvme's headers or the specification, never from the module.
 */
#ifndef PROTOCOL_HARNESS_H
#define PROTOCOL_HARNESS_H

#include <string.h>
#include <unistd.h>

#include "../../tools/driver/ctrl.h"

enum {
	NS_PLAIN = 1,	/* 512-byte blocks */
	NS_4K,
	NS_READ_ONLY,
	NS_SLOW,	/* each command takes SLOW_MS */
	NS_FAULTY,	/* BAD_LBA can be neither read nor written */
	NS_INACTIVE,
	NS_INVALID = 17,
};

#define SLOW_MS		1000
#define BAD_LBA		4096
#define IO_QUEUES	4
#define MAX_BYTES	(1 << 20)

/* How long to wait for what must not happen, and for what must. */
#define QUIET_MS	300
#define PATIENT_MS	20000

#define SPECIFIC(code)	(NVME_SCT_CMD_SPECIFIC << 8 | (code))
#define MEDIA(code)	(NVME_SCT_MEDIA << 8 | (code))

/* A command's flag for an SGL, and the types of descriptor. */
#define SGL		(1 << 6)
#define DATA_BLOCK	0x00
#define BIT_BUCKET	0x10
#define SEGMENT		0x20
#define LAST_SEGMENT	0x30

struct descriptor {
	__u64 addr;
	__u32 bytes;
	__u8 reserved[3];
	__u8 type;
};

#define ARRAY_SIZE(array)	(sizeof(array) / sizeof((array)[0]))

/* An enabled controller, and the first I/O queue pair once start_io() has made it. */
struct fixture {
	const char *uuid;
	const char *spare_device;	/* on the pool's SSD, and unassigned */
	struct ctrl ctrl;
	struct vdev *vdev;
	struct sq sq;
	struct cq cq;
	struct dma data;		/* MAX_BYTES and four pages */
	struct dma list;		/* four pages */
};

struct test {
	const char *name;
	void (*run)(struct fixture *f);
};

#define REGISTERED	__attribute((used, section("tests"), aligned(16)))

#define TEST(name)								\
	static void name(struct fixture *f);					\
	static const struct test name##_test REGISTERED = { #name, name };	\
	static void name(struct fixture *f)

void check_equal(const char *file, int line, const char *text, __u64 got, __u64 wanted);
#define CHECK_EQ(got, wanted)	check_equal(__FILE__, __LINE__, #got, got, wanted)
#define CHECK(condition)	CHECK_EQ(!!(condition), true)

#define SQE(...)		((struct sqe){ __VA_ARGS__ })
#define ADMIN(f, ...)		ctrl_admin(&(f)->ctrl, SQE(__VA_ARGS__), NULL)

__u32 find_capability(struct fixture *f, __u8 id);
void start_io(struct fixture *f, int vector);
void post(struct sq *sq, struct sqe sqe);
struct cqe take(struct cq *cq);
bool quiet(struct cq *cq);
/* Run one I/O command, and return its status. */
__u16 io(struct fixture *f, struct sqe sqe);
/* A command on the start of f->data. */
struct sqe transfer(struct fixture *f, __u8 opcode, __u32 nsid, __u64 slba, size_t bytes);
struct sqe flush_command(__u32 nsid);
void set_sgl(struct sqe *sqe, struct descriptor first);

__u32 get_feature(struct fixture *f, __u32 cdw10, __u32 cdw11);
__u16 set_feature(struct fixture *f, __u32 cdw10, __u32 cdw11);
/* Read a log page into f->ctrl.page, and return that. */
void *get_log(struct fixture *f, __u8 id, size_t bytes);
void request_event(struct fixture *f);
/* Dword 0 of the next event request to complete. */
__u32 take_event(struct fixture *f);

void fill(void *to, size_t bytes, __u64 seed);
bool holds(const void *data, size_t bytes, __u64 seed);
bool all_bytes(const void *data, size_t bytes, __u8 value);

void sysfs_write(struct fixture *f, const char *name, const char *value);
__u64 sysfs_read(struct fixture *f, const char *name);
void wait_until_asleep(struct fixture *f);

#endif /* PROTOCOL_HARNESS_H */
