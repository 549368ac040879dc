/* SPDX-License-Identifier: GPL-2.0 */
/* A pool's hardware-queue scheduler: it runs qos/binding.c on what the detector has seen. */
#ifndef LPNS_SCHED_SCHEDULER_H
#define LPNS_SCHED_SCHEDULER_H

#include <linux/uuid.h>
#include <linux/workqueue.h>

#include "../host/hwq.h"
#include "../nvme/nvme.h"
#include "../qos/binding.h"

/* In lpns_vq.hwq: call lpns_scheduler_wake() before using the queue. */
#define LPNS_HWQ_ASLEEP		0xfe

/**
 * struct lpns_vq - a virtual queue: one of the guest's I/O submission queues
 * @id: its queue ID
 * @tenant: its tenant
 * @hwq: where its next command goes; the poller reads this with no lock
 * @binding: under the scheduler's lock
 * @seen: what the detector said at the last period; likewise
 * @woke_ns: likewise
 * @outstanding: commands fetched and not yet completed; the poller's
 * @last_hwq: where its last command went; the poller's
 * @detector: the detector
 */
struct lpns_vq {
	u16 id;
	struct lpns_scheduler_tenant *tenant;
	u8 hwq;
	struct lpns_binding binding;
	struct lpns_counts seen;
	u64 woke_ns;

	unsigned int outstanding;
	u8 last_hwq;
	struct lpns_detector detector;
};

#define LPNS_ADVICE_BYTES	200

enum lpns_isolation {
	LPNS_ISOLATION_FULL,
	LPNS_ISOLATION_PARTIAL,
	LPNS_ISOLATION_NONE,
};

/**
 * struct lpns_scheduler_tenant - a tenant, as the scheduler knows it
 * @uuid: of its controller
 * @binding_view: under the scheduler's lock
 * @unsteerable: one of its namespaces cannot use a chosen queue
 * @logged: a bit for each enum lpns_isolation that the log has told of
 * @vqs: by queue ID - 1. Once made, they last as long as the tenant.
 * @nr_vqs: how many are made
 */
struct lpns_scheduler_tenant {
	const guid_t *uuid;
	struct lpns_binding_tenant binding_view;
	bool unsteerable;
	unsigned long logged;
	struct lpns_vq *vqs[LPNS_MAX_IO_QUEUES];
	unsigned int nr_vqs;
};

struct lpns_scheduler {
	const char *pool;
	struct block_device *ssd;
	const struct cpumask *preferred_cpus;
	struct lpns_hwqs hwqs;
	struct mutex scan_lock;		/* outside @lock */
	struct delayed_work period;

	/* Pollers take this only for a queue that was idle. */
	spinlock_t lock;		/* all below */
	unsigned int exclusive;		/* as the operator set them */
	unsigned int shared;
	u64 usable;
	enum lpns_hwq_lack lack;
	struct lpns_layout layout;
	struct list_head active;
};

/* scheduler.c; all may sleep but the last two */
int lpns_scheduler_init(struct lpns_scheduler *sched, const char *pool, struct block_device *ssd,
			const struct cpumask *preferred_cpus);
void lpns_scheduler_exit(struct lpns_scheduler *sched);
void lpns_scheduler_refresh(struct lpns_scheduler *sched);
int lpns_scheduler_join(struct lpns_scheduler *sched, struct lpns_scheduler_tenant *tenant,
			unsigned int nr_vqs);
void lpns_scheduler_leave(struct lpns_scheduler *sched, struct lpns_scheduler_tenant *tenant);
void lpns_scheduler_tenant_free(struct lpns_scheduler_tenant *tenant);
void lpns_scheduler_tenant_counts(const struct lpns_scheduler_tenant *tenant, struct lpns_counts *sum);
u8 lpns_scheduler_wake(struct lpns_scheduler *sched, struct lpns_vq *vq, u64 now_ns);

/* isolation.c; all need the scheduler's lock */
extern const char * const lpns_role_names[];
enum lpns_isolation lpns_isolation(const struct lpns_scheduler *sched,
				   const struct lpns_scheduler_tenant *tenant, char *advice, size_t size);
void lpns_isolation_log(const struct lpns_scheduler *sched, struct lpns_scheduler_tenant *tenant);
unsigned int lpns_hwq_qid(const struct lpns_scheduler *sched, u8 hwq);

static inline struct lpns_vq *to_lpns_vq(struct lpns_binding *binding)
{
	return container_of(binding, struct lpns_vq, binding);
}

#endif /* LPNS_SCHED_SCHEDULER_H */
