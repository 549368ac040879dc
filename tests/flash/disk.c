// SPDX-License-Identifier: GPL-2.0
/*
 * /dev/flash0: a disk that takes as long as the flash model of lpns-sim says. In an emulated host
 * that counts instructions (-icount), its times are exact and repeat.
 *
 * It keeps data only in its first "kept_mib". The parameter "model" names a preset, and each other
 * parameter that is not 0 overrides it. With "units", each stretch of "unit_mib" has a model of its
 * own, and so its own dies and buffer; the last of them also has the rest of the disk.
 *
 * Two faults can be switched on while it runs: "extra_us" is added to each command's time, and with
 * "failing" each command fails.
 */
#include <linux/highmem.h>
#include <linux/hrtimer.h>
#include <linux/sizes.h>
#include <linux/timerqueue.h>
#include <linux/vmalloc.h>

#include "../../tools/sim/nand.h"

#define SIZE_SECTORS	(64ULL * SZ_1G >> SECTOR_SHIFT)
#define QUEUE_DEPTH	1023
#define MAX_UNITS	16

static char *model = "small";
module_param(model, charp, 0444);

static unsigned int kept_mib;
module_param(kept_mib, uint, 0444);

/* Kept data reads as zeroes after a discard. That takes instructions, so it has to be asked for. */
static bool discard_zeroes;
module_param(discard_zeroes, bool, 0444);

static unsigned int units = 1, unit_mib = 1;
module_param(units, uint, 0444);
module_param(unit_mib, uint, 0444);

static unsigned int extra_us;
module_param(extra_us, uint, 0644);

static bool failing;
module_param(failing, bool, 0644);

static struct nand_settings overrides;
module_param_named(dies, overrides.dies, uint, 0);
module_param_named(read_us, overrides.read_us, uint, 0);
module_param_named(program_us, overrides.program_us, uint, 0);
module_param_named(page_kib, overrides.page_kib, uint, 0);
module_param_named(buffer_pages, overrides.buffer_pages, uint, 0);
module_param_named(amplification, overrides.amplification, uint, 0);
module_param_named(suspend_us, overrides.suspend_us, uint, 0);
module_param_named(gc_burst, overrides.gc_burst, uint, 0);
module_param_named(overhead_us, overrides.overhead_us, uint, 0);
module_param_named(read_spread, overrides.read_spread, uint, 0);
module_param_named(finish_us, overrides.finish_us, uint, 0);
module_param_named(stall_programs, overrides.stall_programs, uint, 0);
module_param_named(rush_load, overrides.rush_load, uint, 0);

/* What each request carries for us. */
struct command {
	struct nand_command nand;
	struct timerqueue_node timer;
};

/**
 * struct flash - the one disk
 * @lock: guards @nands and @running
 * @nands: the model of each unit
 * @running: the commands whose end is known, by that end; first those that end by interrupt, and
 *	then those that are polled for
 * @interrupt: rings when a command that is not polled for ends, or the buffer has room
 * @tags: blk-mq's view of the queues
 * @disk: the block device
 * @kept: the data of its first kept_mib
 */
static struct flash {
	spinlock_t lock;	/* taken in the timer's interrupt too */
	struct nand nands[MAX_UNITS];
	struct timerqueue_head running[2];
	struct hrtimer interrupt;
	struct blk_mq_tag_set tags;
	struct gendisk *disk;
	u8 *kept;
} flash;

#define for_each_nand(nand) for ((nand) = flash.nands; (nand) < flash.nands + units; (nand)++)

static void start_timing(struct list_head *timed)
{
	struct timerqueue_node *first;
	struct command *command;
	struct nand *nand;
	u64 due_ns;

	list_for_each_entry(command, timed, nand.node) {
		bool polled = blk_mq_rq_from_pdu(command)->mq_hctx->type == HCTX_TYPE_POLL;

		timerqueue_init(&command->timer);
		command->timer.expires = command->nand.end_ns + READ_ONCE(extra_us) * NSEC_PER_USEC;
		timerqueue_add(&flash.running[polled], &command->timer);
	}
	first = timerqueue_getnext(&flash.running[false]);
	due_ns = first ? first->expires : U64_MAX;
	for_each_nand(nand)
		due_ns = min(due_ns, nand_due_ns(nand));
	if (due_ns != U64_MAX && (!hrtimer_is_queued(&flash.interrupt) ||
				  due_ns < hrtimer_get_expires(&flash.interrupt)))
		hrtimer_start(&flash.interrupt, due_ns, HRTIMER_MODE_ABS);
}

/* Complete the commands of one kind that have ended, and return how many there were. */
static int complete_ended(bool polled)
{
	struct timerqueue_node *first;
	struct command *command, *next;
	u64 now_ns = ktime_get_ns();
	struct nand *nand;
	unsigned long flags;
	LIST_HEAD(timed);
	LIST_HEAD(ended);
	int nr = 0;

	spin_lock_irqsave(&flash.lock, flags);
	while ((first = timerqueue_getnext(&flash.running[polled])) && first->expires <= now_ns) {
		timerqueue_del(&flash.running[polled], first);
		list_add_tail(&container_of(first, struct command, timer)->nand.node, &ended);
	}
	if (!polled) {
		for_each_nand(nand)
			nand_advance(nand, now_ns, &timed);
		start_timing(&timed);
	}
	spin_unlock_irqrestore(&flash.lock, flags);

	list_for_each_entry_safe(command, next, &ended, nand.node) {
		blk_mq_end_request(blk_mq_rq_from_pdu(command),
				   READ_ONCE(failing) ? BLK_STS_IOERR : BLK_STS_OK);
		nr++;
	}
	return nr;
}

static enum hrtimer_restart interrupt(struct hrtimer *timer)
{
	complete_ended(false);
	return HRTIMER_NORESTART;
}

/*
 * A poll that finds nothing takes a microsecond. QEMU counts no-ops without running them, so a
 * poller's wait passes several times as fast as it would in turn after turn.
 */
static int poll(struct blk_mq_hw_ctx *hctx, struct io_comp_batch *batch)
{
	int nr = complete_ended(true);

	if (!nr)
		asm volatile(".rept 1000; nop; .endr");
	return nr;
}

static void copy_kept_data(struct request *rq)
{
	u64 offset = blk_rq_pos(rq) << SECTOR_SHIFT;
	struct req_iterator iter;
	struct bio_vec vec;

	if (offset + blk_rq_bytes(rq) > (u64)kept_mib * SZ_1M)
		return;
	if (req_op(rq) == REQ_OP_DISCARD && discard_zeroes)
		memset(flash.kept + offset, 0, blk_rq_bytes(rq));
	if (!bio_has_data(rq->bio))
		return;
	rq_for_each_segment(vec, rq, iter) {
		if (req_op(rq) == REQ_OP_READ)
			memcpy_to_bvec(&vec, flash.kept + offset);
		else
			memcpy_from_bvec(flash.kept + offset, &vec);
		offset += vec.bv_len;
	}
}

static enum nand_op op_of(const struct request *rq)
{
	switch (req_op(rq)) {
	case REQ_OP_READ:
		return NAND_READ;
	case REQ_OP_FLUSH:
		return NAND_FLUSH;
	case REQ_OP_DISCARD:
		return NAND_DISCARD;
	default:
		return NAND_WRITE;
	}
}

/* A flush is for the whole disk, and ends when the last unit's does. */
static void submit_flush(struct nand_command *flush, struct list_head *timed)
{
	u64 now_ns = ktime_get_ns(), end_ns = 0;
	struct nand *nand;

	for_each_nand(nand) {
		nand_submit(nand, flush, now_ns, timed);
		list_del(&flush->node);
		end_ns = max(end_ns, flush->end_ns);
	}
	flush->end_ns = end_ns;
	list_add_tail(&flush->node, timed);
}

static struct nand *nand_of(const struct request *rq)
{
	u64 mib = blk_rq_pos(rq) / (SZ_1M >> SECTOR_SHIFT);

	return &flash.nands[min_t(u64, mib / unit_mib, units - 1)];
}

static blk_status_t queue_rq(struct blk_mq_hw_ctx *hctx, const struct blk_mq_queue_data *data)
{
	struct command *command = blk_mq_rq_to_pdu(data->rq);
	unsigned long flags;
	LIST_HEAD(timed);

	command->nand.op = op_of(data->rq);
	command->nand.bytes = blk_rq_bytes(data->rq);
	blk_mq_start_request(data->rq);
	copy_kept_data(data->rq);
	spin_lock_irqsave(&flash.lock, flags);
	if (command->nand.op == NAND_FLUSH)
		submit_flush(&command->nand, &timed);
	else
		nand_submit(nand_of(data->rq), &command->nand, ktime_get_ns(), &timed);
	start_timing(&timed);
	spin_unlock_irqrestore(&flash.lock, flags);
	return BLK_STS_OK;
}

/* There is one queue that takes interrupts, and one that is polled. */
static void map_queues(struct blk_mq_tag_set *tags)
{
	tags->map[HCTX_TYPE_DEFAULT].nr_queues = 1;
	tags->map[HCTX_TYPE_READ].nr_queues = 0;
	tags->map[HCTX_TYPE_POLL].nr_queues = 1;
	tags->map[HCTX_TYPE_POLL].queue_offset = 1;
	blk_mq_map_queues(&tags->map[HCTX_TYPE_DEFAULT]);
	blk_mq_map_queues(&tags->map[HCTX_TYPE_POLL]);
}

static const struct blk_mq_ops queue_ops = {
	.queue_rq = queue_rq,
	.poll = poll,
	.map_queues = map_queues,
};

static const struct block_device_operations disk_ops = {
	.owner = THIS_MODULE,
};

static int init_model(void)
{
	const struct nand_settings *preset = nand_preset(model);
	struct nand_settings settings;
	unsigned int i;

	if (!preset) {
		pr_err("there is no model %s\n", model);
		return -EINVAL;
	}
	/* Every member is a u32. */
	for (i = 0; i < sizeof(settings) / sizeof(u32); i++)
		((u32 *)&settings)[i] = ((u32 *)&overrides)[i] ?: ((const u32 *)preset)[i];
	if (!nand_settings_are_valid(&settings) || !units || units > MAX_UNITS || !unit_mib) {
		pr_err("a parameter is out of range\n");
		return -ERANGE;
	}
	for (i = 0; i < units; i++)
		nand_init(&flash.nands[i], &settings, i + 1);
	return 0;
}

static int __init flash_init(void)
{
	struct queue_limits limits = {
		.max_hw_sectors = SZ_1M >> SECTOR_SHIFT,
		.max_segments = BIO_MAX_VECS + 1,
		.max_hw_discard_sectors = SZ_2G >> SECTOR_SHIFT,
		.features = BLK_FEAT_WRITE_CACHE | BLK_FEAT_FUA,
	};
	int err = init_model();

	if (err)
		return err;
	if (kept_mib) {
		flash.kept = vcalloc(kept_mib, SZ_1M);
		if (!flash.kept)
			return -ENOMEM;
	}
	spin_lock_init(&flash.lock);
	hrtimer_setup(&flash.interrupt, interrupt, CLOCK_MONOTONIC, HRTIMER_MODE_ABS);
	flash.tags = (struct blk_mq_tag_set){
		.ops = &queue_ops,
		.nr_hw_queues = 2,
		.nr_maps = HCTX_MAX_TYPES,
		.queue_depth = QUEUE_DEPTH,
		.numa_node = NUMA_NO_NODE,
		.cmd_size = sizeof(struct command),
	};
	err = blk_mq_alloc_tag_set(&flash.tags);
	if (err)
		goto free_data;

	flash.disk = blk_mq_alloc_disk(&flash.tags, &limits, NULL);
	err = PTR_ERR_OR_ZERO(flash.disk);
	if (err)
		goto free_tags;
	flash.disk->fops = &disk_ops;
	strscpy(flash.disk->disk_name, "flash0");
	set_capacity(flash.disk, SIZE_SECTORS);
	/* A read leaves its buffer as it was, which could look like a partition table. */
	set_bit(GD_SUPPRESS_PART_SCAN, &flash.disk->state);
	err = add_disk(flash.disk);
	if (!err) {
		clear_bit(GD_SUPPRESS_PART_SCAN, &flash.disk->state);
		return 0;
	}
	put_disk(flash.disk);
free_tags:
	blk_mq_free_tag_set(&flash.tags);
free_data:
	vfree(flash.kept);
	return err;
}
module_init(flash_init);

static void __exit flash_exit(void)
{
	del_gendisk(flash.disk);
	hrtimer_cancel(&flash.interrupt);
	put_disk(flash.disk);
	blk_mq_free_tag_set(&flash.tags);
	vfree(flash.kept);
}
module_exit(flash_exit);

MODULE_DESCRIPTION("A disk that is as slow as flash, to measure lpns on");
MODULE_LICENSE("GPL");
