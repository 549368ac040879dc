// SPDX-License-Identifier: GPL-2.0
/*
 * Admits the I/O that lpns does on a tenant's disk by itself, to migrate or to wipe it. That
 * is throughput work whatever the tenant's class, and the tenant's own rate limits do not apply.
 */
#include <linux/sched/signal.h>

#include "../lpns.h"
#include "background.h"

static void rest(struct work_struct *work)
{
	struct lpns_background *background = container_of(work, typeof(*background), rest.work);

	background->pacer.pacer.rest(&background->pacer.pacer);
}

void lpns_background_init(struct lpns_background *background, struct lpns_throttle *throttle)
{
	lpns_throttle_pacer_init(&background->pacer, throttle);
	lpns_arbiter_view(&background->pacer.throttle_view)->qos_set = &background->qos_set;
	INIT_DELAYED_WORK(&background->rest, rest);
}

void lpns_background_exit(struct lpns_background *background)
{
	cancel_delayed_work_sync(&background->rest);
	lpns_throttle_pacer_exit(&background->pacer);
}

/*
 * Sleep until an I/O of @bytes may go. Returns how many bytes, which can be fewer only if
 * @transfer->offloaded is set. Returns -EINTR if the caller is killed or *@stop is set first. From
 * @deadline_ns on, the I/O goes whole and without the throttle's leave.
 */
int lpns_background_admit(struct lpns_background *background, struct lpns_transfer *transfer,
			  enum lpns_job_kind kind, u32 bytes, u64 deadline_ns, const bool *stop)
{
	struct lpns_pacer *pacer = &background->pacer.pacer;

	if (ktime_get_ns() >= deadline_ns)
		return bytes;
	pacer->ask(pacer, transfer, kind, bytes);
	while (!pacer->wait(pacer, transfer)) {
		bool stopped = fatal_signal_pending(current) || READ_ONCE(*stop);

		if (stopped || ktime_get_ns() >= deadline_ns) {
			lpns_background_release(background, transfer);
			return stopped ? -EINTR : bytes;
		}
	}
	return transfer->io.job.slice_bytes;
}

/* Call this when the I/O has ended. It does not sleep, and may be called again. */
void lpns_background_release(struct lpns_background *background, struct lpns_transfer *transfer)
{
	if (!transfer->asked)
		return;
	background->pacer.pacer.end(&background->pacer.pacer, transfer);
	mod_delayed_work(lpns_wq, &background->rest, nsecs_to_jiffies(LPNS_ACTIVE_NS));
}
