// SPDX-License-Identifier: GPL-2.0
/*
 * A probe holds the throughput tenants back, lets the SSD drain, and reads small blocks from all
 * over it: first one at a time, and then many at once. It writes nothing, and nobody sees the data.
 * Load that cannot be held back makes the SSD look slower, so the best result so far is kept.
 */
#include <linux/blkdev.h>
#include <linux/delay.h>
#include <linux/llist.h>
#include <linux/random.h>
#include <linux/slab.h>

#include "../lpns.h"
#include "probe.h"

#define DRAIN_MS	100

/**
 * struct lpns_probe_read - one of the reads that a probe has in flight
 * @node: links the read into the list of those that have ended
 * @run: the probe
 * @page: takes the data. Reads cannot share one, or checks of protection information would fail.
 * @submitted_ns: when the read began
 * @device_ns: how long it took
 * @status: its result
 */
struct lpns_probe_read {
	struct llist_node node;
	struct lpns_probe_run *run;
	struct page *page;
	u64 submitted_ns;
	u64 device_ns;
	blk_status_t status;
};

/**
 * struct lpns_probe_run - a probe
 * @throttle: the pool's throttle
 * @ssd: the whole disk
 * @ended: the reads that have ended and have not been looked at
 * @wake: is completed once for each of those
 * @reads: room for the deepest step
 */
struct lpns_probe_run {
	struct lpns_throttle *throttle;
	struct block_device *ssd;
	struct llist_head ended;
	struct completion wake;
	struct lpns_probe_read reads[LPNS_PROBE_DEPTH];
};

static void lpns_probe_read_ended(struct bio *bio)
{
	struct lpns_probe_read *read = bio->bi_private;
	struct lpns_probe_run *run = read->run;

	read->device_ns = ktime_get_ns() - read->submitted_ns;
	read->status = bio->bi_status;
	bio_put(bio);
	llist_add(&read->node, &run->ended);
	complete(&run->wake);
}

static void lpns_probe_submit(struct lpns_probe_run *run, struct lpns_probe_read *read)
{
	struct bio *bio = bio_alloc(run->ssd, 1, REQ_OP_READ, GFP_KERNEL);
	u32 bytes = max_t(u32, bdev_logical_block_size(run->ssd), LPNS_BASE_COST_BYTES);
	u64 blocks = div_u64(bdev_nr_bytes(run->ssd), bytes);

	bio->bi_iter.bi_sector = mul_u64_u32_shr(blocks, get_random_u32(), 32) *
				 (bytes >> SECTOR_SHIFT);
	bio->bi_private = read;
	bio->bi_end_io = lpns_probe_read_ended;
	__bio_add_page(bio, read->page, bytes, 0);
	read->submitted_ns = ktime_get_ns();
	submit_bio(bio);
}

/* Keeps a read from being taken for one of the host's. */
static void lpns_probe_count(struct lpns_throttle *throttle)
{
	spin_lock_irq(&throttle->lock);
	throttle->gov.host_load.tenants.commands++;
	throttle->gov.host_load.tenants.read_bytes += LPNS_BASE_COST_BYTES;
	spin_unlock_irq(&throttle->lock);
}

/* Keeps @depth reads in flight for LPNS_PROBE_NS, and waits for the last of them. */
static int lpns_probe_step(struct lpns_probe_run *run, unsigned int depth, struct lpns_probe *found)
{
	u64 begun_ns = ktime_get_ns(), done = 0, device_ns = 0;
	unsigned int i, in_flight;
	int err = 0;

	for (i = 0; i < depth; i++)
		lpns_probe_submit(run, &run->reads[i]);
	for (in_flight = depth; in_flight; done++) {
		struct lpns_probe_read *read;

		wait_for_completion_io(&run->wake);
		read = llist_entry(llist_del_first(&run->ended), struct lpns_probe_read, node);
		err = err ?: blk_status_to_errno(read->status);
		device_ns += read->device_ns;
		lpns_probe_count(run->throttle);
		if (!err && ktime_get_ns() < begun_ns + LPNS_PROBE_NS)
			lpns_probe_submit(run, read);
		else
			in_flight--;
		cond_resched();
	}
	found->iops = lpns_scale(done, NSEC_PER_SEC, ktime_get_ns() - begun_ns ?: 1) ?: 1;
	found->latency_ns = div64_u64(device_ns, done) ?: 1;
	return err;
}

static int lpns_probe_measure(struct lpns_throttle *throttle, struct lpns_probe_run *run)
{
	struct lpns_governor *gov = &throttle->gov;
	struct lpns_probe alone, deep;
	int err;

	lpns_throttle_begin_change(throttle);
	gov->arbiter.paused = gov->settings.throttle != LPNS_THROTTLE_OFF;
	lpns_throttle_end_change(throttle);
	msleep(DRAIN_MS);
	err = lpns_probe_step(run, 1, &alone) ?: lpns_probe_step(run, LPNS_PROBE_DEPTH, &deep);

	lpns_throttle_begin_change(throttle);
	gov->arbiter.paused = false;
	if (!err) {
		gov->probe.iops = max3(gov->probe.iops, alone.iops, deep.iops);
		gov->probe.latency_ns = min_not_zero(gov->probe.latency_ns, alone.latency_ns);
	}
	lpns_throttle_end_change(throttle);
	return err;
}

int lpns_probe_ssd(struct lpns_throttle *throttle)
{
	u32 block_bytes = bdev_logical_block_size(throttle->ssd);
	unsigned int order = get_order(block_bytes), nr;
	struct lpns_probe_run *run = kzalloc(sizeof(*run), GFP_KERNEL);
	int err = -ENOMEM;

	if (!run)
		return -ENOMEM;
	run->throttle = throttle;
	run->ssd = throttle->ssd;
	init_completion(&run->wake);
	for (nr = 0; nr < LPNS_PROBE_DEPTH; nr++) {
		run->reads[nr].run = run;
		run->reads[nr].page = alloc_pages(GFP_KERNEL, order);
		if (!run->reads[nr].page)
			goto free;
	}
	mutex_lock(&throttle->probe_lock);
	err = lpns_probe_measure(throttle, run);
	mutex_unlock(&throttle->probe_lock);
	if (err)
		lpns_refuse(err, "%s: cannot measure what %pg can guarantee, because a read of it failed: %pe",
			    throttle->pool, throttle->ssd, ERR_PTR(err));
free:
	while (nr--)
		__free_pages(run->reads[nr].page, order);
	kfree(run);
	return err;
}
