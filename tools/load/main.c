// SPDX-License-Identifier: GPL-2.0
/*
 * lpns-load's main loop. It submits each command once it is due and a slot is free, and times its
 * completion. With --verify it then reads back all that was written, and at last it reports.
 */
#include <err.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/time.h>

#include "../lib/tally.h"
#include "tenant.h"

/* Only this many failed commands, and this many wrong reads, are printed. All are counted. */
#define MAX_COMPLAINTS	10

#define NEVER		NO_TIMEOUT
#define NS_PER_SECOND	1000000000ULL
#define TIMEOUT_NS	(COMMAND_TIMEOUT_MS * 1000000ULL)

/**
 * struct run - all the state of one run
 * @options: the parsed command line
 * @tenant: the disk and its queues
 * @workload: chooses commands and checks their data
 * @arrivals: generates the times at which commands are due
 * @next: the arrival that is to be submitted next
 * @reading_back: the timed part is over, and written data is being read back
 * @in_flight: the commands submitted and not yet completed, on all queues
 * @counted: the commands submitted since @start_ns
 * @origin_ns: when the run began; arrival times count from here
 * @start_ns: when the warm-up ends
 * @end_ns: when to stop submitting; NEVER if there is no time limit
 * @due_ns: when @next is due; NEVER once no more commands will come
 * @full_ns: when every slot was last found busy
 * @checked_ns: with --guest, when the commands in flight were last checked for a timeout
 * @tally: the statistics of the counted commands that succeeded
 * @errors: the commands that failed
 * @verified: the reads whose data was checked
 * @mismatches: the reads whose data was wrong
 *
 * Times are on CLOCK_MONOTONIC.
 */
struct run {
	struct options options;
	struct tenant tenant;
	struct workload workload;
	struct arrivals arrivals;
	struct arrival next;
	bool reading_back;
	unsigned int in_flight;
	__u64 counted;
	__u64 origin_ns;
	__u64 start_ns;
	__u64 end_ns;
	__u64 due_ns;
	__u64 full_ns;
	__u64 checked_ns;
	struct tally tally;
	__u64 errors;
	__u64 verified;
	__u64 mismatches;
};

static int interrupted;

static void on_signal(int signal)
{
	__atomic_store_n(&interrupted, signal, __ATOMIC_RELAXED);
}

static void on_alarm(int signal)
{
	(void)signal;
}

/*
 * Raises SIGALRM every @seconds, or never if that is 0. The signal interrupts any wait, so that a
 * timeout is noticed, and it costs less than giving each wait a timeout of its own.
 */
static void set_alarm(time_t seconds)
{
	const struct sigaction action = { .sa_handler = on_alarm };
	const struct itimerval timer = { { seconds, 0 }, { seconds, 0 } };

	sigaction(SIGALRM, &action, NULL);
	setitimer(ITIMER_REAL, &timer, NULL);
}

static void draw_arrival(struct run *run)
{
	run->due_ns = NEVER;
	if (arrivals_next(&run->arrivals, &run->next) &&
	    run->origin_ns + run->next.at_ns < run->end_ns)
		run->due_ns = run->origin_ns + run->next.at_ns;
}

static void check_for_end(struct run *run, __u64 now)
{
	if (now >= run->end_ns || __atomic_load_n(&interrupted, __ATOMIC_RELAXED))
		run->due_ns = NEVER;
}

/*
 * Puts the next command in @slot, or returns false if none is due. A command that arrived while all
 * slots were busy is timed from its arrival, so that its wait counts as latency.
 */
static bool next_op(struct run *run, struct slot *slot, __u64 now)
{
	slot->start_ns = now;
	if (run->reading_back)
		return workload_next_written(&run->workload, &slot->op, slot->data);
	if (run->due_ns > now)
		return false;

	slot_choose_buffer(&run->tenant, slot);
	slot->counted = now >= run->start_ns;
	slot->op = run->next.entry ? workload_replay(&run->workload, run->next.entry) :
				     workload_next(&run->workload, slot->data);
	if (run->options.open_loop) {
		if (run->next.at_ns && run->due_ns <= run->full_ns)
			slot->start_ns = run->due_ns;
		draw_arrival(run);
	}
	if (slot->counted && ++run->counted == run->options.count)
		run->due_ns = NEVER;
	return true;
}

static void submit(struct run *run, struct lane *lane, __u64 now)
{
	unsigned int nr_idle = lane->nr_idle;

	while (lane->nr_idle && next_op(run, lane->idle[lane->nr_idle - 1], now)) {
		lane_push(&run->tenant, lane, lane->idle[--lane->nr_idle]);
		run->in_flight++;
	}
	if (lane->nr_idle != nr_idle)
		lane_ring(&run->tenant, lane);
}

/* The drivers that --guest imitates ring the doorbell for each command, and time each. */
static void submit_singly(struct run *run, struct lane *lane, __u64 now)
{
	while (lane->nr_idle && next_op(run, lane->idle[lane->nr_idle - 1], now)) {
		struct slot *slot = lane->idle[--lane->nr_idle];

		slot->sent_ns = now;
		lane_push(&run->tenant, lane, slot);
		run->in_flight++;
		lane_ring(&run->tenant, lane);
	}
}

/* Ends the program if a command is older than the guest's timeout. Looks twice a second at most. */
static void check_timeouts(struct run *run, __u64 now)
{
	const struct guest *guest = run->options.guest;

	if (now - run->checked_ns < NS_PER_SECOND / 2)
		return;
	run->checked_ns = now;
	for (unsigned int i = 0; i < run->options.queues; i++) {
		for (unsigned int cid = 0; cid < run->options.depth; cid++) {
			const struct slot *slot = &run->tenant.lanes[i].slots[cid];

			if (slot->busy &&
			    now - slot->sent_ns > guest->timeout_seconds * NS_PER_SECOND)
				errx(EXIT_FAILURE, "a command has waited for more than %u s, after which %s would reset the controller; raise its limits",
				     guest->timeout_seconds, guest->name);
		}
	}
}

/* Counts and reports a failed command, and with --verify checks the data of a read. */
static void judge(struct run *run, const struct slot *slot, __u16 status)
{
	enum verdict verdict;

	if (!status && !run->options.verify)
		return;
	verdict = workload_done(&run->workload, slot->op, slot->data, status);
	if (status && run->errors++ < MAX_COMPLAINTS)
		warnx("a %s at byte %llu failed with NVMe status %#x",
		      slot->op.write ? "write" : "read", slot->op.offset_bytes, status);
	if (verdict == DATA_WRONG && run->mismatches++ < MAX_COMPLAINTS)
		warnx("a read at byte %llu returned wrong data", slot->op.offset_bytes);
	run->verified += verdict != NOT_CHECKED;
}

/* Handles all completions in @lane's queue, and returns whether there were any. */
static bool reap(struct run *run, struct lane *lane)
{
	struct cqe cqe;
	__u64 now = 0;

	while (lane_pop(&run->tenant, lane, &cqe)) {
		struct slot *slot = cqe.cid < run->options.depth ? &lane->slots[cqe.cid] : NULL;

		if (!slot || !slot->busy || cqe.sq_id != lane->sq.ring.id)
			errx(EXIT_FAILURE, "queue %u completed command %u of queue %u, which is not in flight",
			     lane->cq.ring.id, cqe.cid, cqe.sq_id);
		now = now ?: now_ns();
		if (run->in_flight-- == run->options.queues * run->options.depth)
			run->full_ns = now;
		judge(run, slot, cqe_status(&cqe));
		if (!run->reading_back && slot->counted && !cqe_status(&cqe))
			tally_add(&run->tally, slot->op.write, slot->op.bytes, now - slot->start_ns,
				  now - run->start_ns);
		slot->busy = false;
		lane->idle[lane->nr_idle++] = slot;
	}
	if (now)
		lane_popped(&run->tenant, lane);
	return now;
}

static void wait_for_something(struct run *run, __u64 now)
{
	bool room = run->in_flight < run->options.queues * run->options.depth;
	__u64 wait_ns = room && run->due_ns > now ? run->due_ns - now : NEVER;

	tenant_wait(&run->tenant, &run->options, wait_ns);
}

/* Submits and reaps commands until no more will come and none is in flight. */
static void __attribute__((__flatten__)) drive(struct run *run)
{
	__u64 answered_ns = now_ns();

	for (;;) {
		__u64 now = now_ns(), first = run->arrivals.count - 1;

		if (!run->in_flight)
			answered_ns = now;
		check_for_end(run, now);
		/* Arrivals go to the queues in turn. */
		for (unsigned int i = 0; i < run->options.queues; i++) {
			struct lane *lane = &run->tenant.lanes[(first + i) % run->options.queues];

			if (run->options.guest)
				submit_singly(run, lane, now);
			else
				submit(run, lane, now);
		}
		if (run->options.guest)
			check_timeouts(run, now);
		if (!run->in_flight && run->due_ns == NEVER)
			return;
		if (now - answered_ns >= TIMEOUT_NS)
			errx(EXIT_FAILURE, "%u commands timed out; the host's kernel log may say why",
			     run->in_flight);

		wait_for_something(run, now);
		for (unsigned int i = 0; i < run->options.queues; i++)
			if (reap(run, &run->tenant.lanes[i]))
				answered_ns = now_ns();
	}
}

static void report(const struct run *run)
{
	json_object *object;

	if (!run->options.json) {
		tally_print(&run->tally);
		printf("%.1f s, %llu failed", run->tally.elapsed_ns / 1e9, run->errors);
		if (run->options.verify)
			printf(", %llu reads verified, %llu wrong", run->verified, run->mismatches);
		putchar('\n');
		return;
	}
	object = json_object_new_object();
	json_add_count(object, "start_ns", run->start_ns);
	json_add_count(object, "errors", run->errors);
	json_add_count(object, "verified", run->verified);
	json_add_count(object, "mismatches", run->mismatches);
	tally_json(&run->tally, object);
	json_finish(object);
}

int main(int argc, char **argv)
{
	struct sigaction action = { .sa_handler = on_signal, .sa_flags = SA_RESETHAND };
	static struct run run;
	const struct options *options = &run.options;

	options_parse(&run.options, argc, argv);
	sigaction(SIGINT, &action, NULL);
	sigaction(SIGTERM, &action, NULL);
	tenant_open(&run.tenant, options);
	if (options->guest)
		run.options.depth = run.tenant.lanes[0].nr_idle;
	workload_init(&run.workload, options, run.tenant.chunks, run.tenant.ns.block_bytes);
	arrivals_init(&run.arrivals, &options->pattern, options->seed);
	run.tally.slice_ns = options->timeline_seconds * 1e9;

	run.origin_ns = now_ns();
	run.start_ns = run.origin_ns + (__u64)(options->warmup_seconds * 1e9);
	run.end_ns = options->seconds ? run.start_ns + (__u64)(options->seconds * 1e9) : NEVER;
	set_alarm(1);
	draw_arrival(&run);
	drive(&run);

	run.reading_back = true;
	workload_rewind(&run.workload);
	drive(&run);
	set_alarm(0);

	tenant_close(&run.tenant, options);
	arrivals_free(&run.arrivals);
	pattern_close(&run.options.pattern);
	if (run.workload.nr_aligned)
		warnx("%s: commands aligned to the namespace's blocks of %u bytes: %llu",
		      options->pattern.file.path, run.workload.block_bytes,
		      run.workload.nr_aligned);
	workload_free(&run.workload);
	report(&run);
	tally_free(&run.tally);
	return run.errors || run.mismatches ? EXIT_FAILURE : EXIT_SUCCESS;
}
