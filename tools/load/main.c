// SPDX-License-Identifier: GPL-2.0
/* The run: keep every queue at its depth, time what comes back, then read back what was written. */
#include <err.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>

#include "report.h"
#include "tenant.h"

/* Failures printed; the rest are only counted. */
#define MAX_COMPLAINTS	10

struct run {
	struct options options;
	struct tenant tenant;
	struct workload workload;
	struct results results;
	bool reading_back;
	unsigned int in_flight;
	__u64 counted;		/* commands submitted since @start_ns */
	__u64 start_ns;		/* the end of the warm-up */
	__u64 end_ns;
};

static int interrupted;

static void on_signal(int signal)
{
	__atomic_store_n(&interrupted, signal, __ATOMIC_RELAXED);
}

static bool next_op(struct run *run, struct slot *slot, __u64 now)
{
	if (run->reading_back)
		return workload_next_written(&run->workload, &slot->op, slot->data);
	if (now >= run->end_ns || __atomic_load_n(&interrupted, __ATOMIC_RELAXED) ||
	    (run->options.count && run->counted == run->options.count))
		return false;
	run->counted += now >= run->start_ns;
	slot->op = workload_next(&run->workload, slot->data);
	return true;
}

static void submit(struct run *run, struct lane *lane, __u64 now)
{
	unsigned int nr_idle = lane->nr_idle;

	while (lane->nr_idle && next_op(run, lane->idle[lane->nr_idle - 1], now)) {
		struct slot *slot = lane->idle[--lane->nr_idle];
		__u64 slba = slot->op.chunk * (slot->sqe.cdw12 + 1);

		slot->sqe.opcode = slot->op.write ? nvme_cmd_write : nvme_cmd_read;
		slot->sqe.cdw10 = slba;
		slot->sqe.cdw11 = slba >> 32;
		slot->start_ns = now;
		slot->busy = true;
		sq_push(&lane->sq, &slot->sqe);
		run->in_flight++;
	}
	if (lane->nr_idle != nr_idle)
		sq_ring(&lane->sq);
}

static void judge(struct run *run, const struct slot *slot, __u16 status)
{
	enum verdict verdict = workload_done(&run->workload, slot->op, slot->data, status);
	__u64 offset = slot->op.chunk * run->options.size_bytes;
	struct results *results = &run->results;

	if (status && results->errors++ < MAX_COMPLAINTS)
		warnx("a %s at byte %llu failed with NVMe status %#x",
		      slot->op.write ? "write" : "read", offset, status);
	if (verdict == DATA_WRONG && results->mismatches++ < MAX_COMPLAINTS)
		warnx("a read at byte %llu returned wrong data", offset);
	results->verified += verdict != NOT_CHECKED;
}

/* Returns when the completions were found, or 0 if there were none. */
static __u64 reap(struct run *run, struct lane *lane)
{
	struct cqe cqe;
	__u64 now = 0;

	while (cq_pop(&lane->cq, &cqe)) {
		struct slot *slot = &lane->slots[cqe.cid % run->options.depth];

		if (cqe.cid >= run->options.depth || !slot->busy || cqe.sq_id != lane->sq.ring.id)
			errx(EXIT_FAILURE, "queue %u completed command %u of queue %u, which is not in flight",
			     lane->cq.ring.id, cqe.cid, cqe.sq_id);
		now = now ?: now_ns();
		judge(run, slot, cqe_status(&cqe));
		if (!run->reading_back && slot->start_ns >= run->start_ns && !cqe_status(&cqe)) {
			histogram_add(&run->results.latency_ns[slot->op.write],
				      now - slot->start_ns);
			run->results.elapsed_ns = now - run->start_ns;
		}
		slot->busy = false;
		lane->idle[lane->nr_idle++] = slot;
		run->in_flight--;
	}
	if (now)
		cq_ring(&lane->cq);
	return now;
}

static void wait_for_completions(struct run *run, __u64 last_ns)
{
	if (run->options.poll)
		sched_yield();
	else
		irq_wait(run->tenant.irq_fd, COMMAND_TIMEOUT_MS);
	if (now_ns() - last_ns >= COMMAND_TIMEOUT_MS * 1000000ULL)
		errx(EXIT_FAILURE, "%u commands timed out", run->in_flight);
}

static void drive(struct run *run)
{
	struct lane *lanes = run->tenant.lanes, *end = lanes + run->options.queues, *lane;
	__u64 last_ns = now_ns();

	for (lane = lanes; lane < end; lane++)
		submit(run, lane, last_ns);
	while (run->in_flight) {
		wait_for_completions(run, last_ns);
		for (lane = lanes; lane < end; lane++) {
			__u64 now = reap(run, lane);

			if (now) {
				last_ns = run->options.verify ? now_ns() : now;
				submit(run, lane, last_ns);
			}
		}
	}
}

int main(int argc, char **argv)
{
	struct sigaction action = { .sa_handler = on_signal, .sa_flags = SA_RESETHAND };
	static struct run run;

	options_parse(&run.options, argc, argv);
	sigaction(SIGINT, &action, NULL);
	sigaction(SIGTERM, &action, NULL);
	tenant_open(&run.tenant, &run.options);
	workload_init(&run.workload, &run.options, run.tenant.chunks);

	run.start_ns = now_ns() + (__u64)(run.options.warmup_seconds * 1e9);
	run.end_ns = ~0ULL;
	if (run.options.seconds)
		run.end_ns = run.start_ns + (__u64)(run.options.seconds * 1e9);
	drive(&run);

	run.reading_back = true;
	workload_rewind(&run.workload);
	drive(&run);

	tenant_close(&run.tenant, &run.options);
	workload_free(&run.workload);
	report(&run.options, &run.results);
	return run.results.errors || run.results.mismatches ? EXIT_FAILURE : EXIT_SUCCESS;
}
