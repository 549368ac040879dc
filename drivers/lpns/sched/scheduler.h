/* SPDX-License-Identifier: GPL-2.0 */
/* A pool's hardware-queue scheduler, which runs qos/binding.c on the detectors' counts. */
#ifndef LPNS_SCHED_SCHEDULER_H
#define LPNS_SCHED_SCHEDULER_H

#include <linux/workqueue.h>
#include <lpns/settings.h>

#include "../host/hwq.h"
#include "../host/poller_group.h"
#include "../nvme/nvme.h"
#include "../qos/binding.h"

/**
 * struct lpns_vq - a virtual queue: one of the guest's I/O submission queues
 * @id: the NVMe queue ID, from 1
 * @tenant: the tenant that owns the queue
 * @hwq: the hardware queue for the next command, %LPNS_NO_HWQ or %LPNS_HWQ_ASLEEP; the poller
 *	reads this without the lock
 * @binding: the queue's state in qos/binding.c
 * @seen: the detector's counts at the end of the last period, or when the queue woke
 * @woke_ns: when the queue last became active
 * @outstanding: the number of commands that have been fetched and not yet completed
 * @last_hwq: the hardware queue of the previous command
 * @detector: counts and times the queue's commands
 *
 * The scheduler's lock guards @hwq, @binding, @seen and @woke_ns. Only the tenant's poller
 * writes @outstanding, @last_hwq and @detector.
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

/* The size of a buffer that holds any advice from lpns_isolation(). */
#define LPNS_ADVICE_BYTES	200

/* Whether all, some or none of a latency tenant's I/O has hardware queues to itself. */
enum lpns_isolation {
	LPNS_ISOLATION_FULL,
	LPNS_ISOLATION_PARTIAL,
	LPNS_ISOLATION_NONE,
};

/**
 * struct lpns_scheduler_tenant - the scheduler's view of a tenant
 * @name: the UUID of a controller or the name of a block device, for tracepoints
 * @who: the same with a controller's name, for log messages
 * @binding_view: the tenant's state in qos/binding.c; guarded by the scheduler's lock
 * @poller_view: the tenant as its poller sees it; NULL for a block device
 * @unsteerable: one of the tenant's namespaces cannot use a hardware queue that lpns chooses
 * @logged: a bit for each enum lpns_isolation that was logged since the controller was opened
 * @vqs: the virtual queues, indexed by queue ID - 1. Once made, they last as long as the tenant.
 * @nr_vqs: the number of entries of @vqs that have been made
 */
struct lpns_scheduler_tenant {
	const char *name;
	const char *who;
	struct lpns_binding_tenant binding_view;
	struct lpns_poller_tenant *poller_view;
	bool unsteerable;
	unsigned long logged;
	struct lpns_vq *vqs[LPNS_MAX_IO_QUEUES];
	unsigned int nr_vqs;
};

/**
 * struct lpns_scheduler - binds a pool's virtual queues to the SSD's hardware queues
 * @pool: the pool's name, for log messages
 * @ssd: the pool's SSD
 * @pollers: the pool's pollers, which are kept near the hardware queues that they use
 * @poller_cpus: the CPUs that those may run on, as of the last scan
 * @hwqs: the SSD's poll queues, and the CPUs that blk-mq maps to them
 * @scan_lock: serializes the scans that update @hwqs
 * @period: weighs and binds the queues every %LPNS_PERIOD_NS while any of them is active
 * @lock: guards the bindings. A poller takes it only to wake an idle queue.
 * @settings: the numbers of 1-1 and 1-N queues that the operator asks for
 * @usable: a bit for each hardware queue that the last scan found
 * @near: those of them that a poller can use from its own CPU
 * @lack: the reason why @usable is empty, or %LPNS_HWQ_PRESENT
 * @layout: the division of @usable into 1-1 and 1-N queues
 * @active: the struct lpns_binding of every active virtual queue
 */
struct lpns_scheduler {
	const char *pool;
	struct block_device *ssd;
	struct lpns_poller_group *pollers;
	cpumask_var_t poller_cpus;
	struct lpns_hwqs hwqs;
	struct mutex scan_lock;		/* taken before @lock */
	struct delayed_work period;

	spinlock_t lock;		/* guards the members below */
	struct lpns_hwq_settings settings;
	u64 usable;
	u64 near;
	enum lpns_hwq_lack lack;
	struct lpns_layout layout;
	struct list_head active;
};

/* These functions of scheduler.c may sleep. */
int lpns_scheduler_init(struct lpns_scheduler *sched, const char *pool, struct block_device *ssd,
			struct lpns_poller_group *pollers);
void lpns_scheduler_exit(struct lpns_scheduler *sched);
void lpns_scheduler_refresh(struct lpns_scheduler *sched);
int lpns_scheduler_join(struct lpns_scheduler *sched, struct lpns_scheduler_tenant *tenant,
			unsigned int nr_vqs);
int lpns_scheduler_add_unbound(struct lpns_scheduler_tenant *tenant);
void lpns_scheduler_leave(struct lpns_scheduler *sched, struct lpns_scheduler_tenant *tenant);
void lpns_scheduler_tenant_free(struct lpns_scheduler_tenant *tenant);

/* These do not sleep. */
void lpns_scheduler_tenant_counts(const struct lpns_scheduler_tenant *tenant,
				  struct lpns_counts *sum);
u8 lpns_scheduler_wake(struct lpns_scheduler *sched, struct lpns_vq *vq, u64 now_ns);

/* These are in isolation.c. lpns_isolation() and lpns_isolation_log() need the scheduler's lock. */
extern const char * const lpns_role_names[];
enum lpns_isolation lpns_isolation(const struct lpns_scheduler *sched,
				   const struct lpns_scheduler_tenant *tenant, char *advice,
				   size_t size);
void lpns_isolation_log(const struct lpns_scheduler *sched, struct lpns_scheduler_tenant *tenant);
unsigned int lpns_hwq_qid(const struct lpns_scheduler *sched, u8 hwq);

static inline struct lpns_vq *to_lpns_vq(struct lpns_binding *binding)
{
	return container_of(binding, struct lpns_vq, binding);
}

#endif /* LPNS_SCHED_SCHEDULER_H */
