// SPDX-License-Identifier: GPL-2.0
/*
 * The least that a command can cost through the block layer: plugged, polled bios at random
 * places, and nothing else. Loading the module runs the loop. A command has one page or, with
 * "mixed", each power of two up to MAX_PAGES in turn.
 */
#include <linux/prandom.h>
#include <linux/slab.h>

#define MAX_ORDER_OF_PAGES	4
#define MAX_PAGES		(1 << MAX_ORDER_OF_PAGES)

static char *device = "";
static unsigned int depth = 1;
static unsigned int batches = 1;
static bool write;
static bool mixed;
static u64 elapsed_ns;

module_param(device, charp, 0);
module_param(depth, uint, 0);
module_param(batches, uint, 0);
module_param(write, bool, 0);
module_param(mixed, bool, 0);
module_param(elapsed_ns, ullong, 0444);

struct command {
	struct bio bio;
	struct bio_vec vecs[MAX_PAGES];
	bool ended;
};

static void end_io(struct bio *bio)
{
	WRITE_ONCE(container_of(bio, struct command, bio)->ended, true);
}

static noinline void add_more_pages(struct bio *bio, struct page *page)
{
	static unsigned int order;

	order = (order + 1) % (MAX_ORDER_OF_PAGES + 1);
	while (bio->bi_vcnt < 1 << order)
		__bio_add_page(bio, page, PAGE_SIZE, 0);
}

static int run_batch(struct block_device *bdev, struct command *commands, struct page *page,
		     struct rnd_state *random)
{
	blk_opf_t opf = (write ? REQ_OP_WRITE | REQ_SYNC | REQ_IDLE : REQ_OP_READ) | REQ_NOMERGE |
			REQ_POLLED;
	u32 pages = min_t(u64, (bdev_nr_bytes(bdev) >> PAGE_SHIFT) - MAX_PAGES, U32_MAX);
	struct command *command;
	struct blk_plug plug;
	int err = 0;

	blk_start_plug(&plug);
	for (command = commands; command < commands + depth; command++) {
		sector_t at = reciprocal_scale(prandom_u32_state(random), pages);

		bio_init(&command->bio, bdev, command->vecs, MAX_PAGES, opf);
		__bio_add_page(&command->bio, page, PAGE_SIZE, 0);
		if (unlikely(mixed))
			add_more_pages(&command->bio, page);
		command->bio.bi_iter.bi_sector = at << PAGE_SECTORS_SHIFT;
		command->bio.bi_end_io = end_io;
		command->ended = false;
		submit_bio(&command->bio);
	}
	blk_finish_plug(&plug);

	for (command = commands; command < commands + depth; command++) {
		while (!READ_ONCE(command->ended)) {
			DEFINE_IO_COMP_BATCH(batch);

			bio_poll(&command->bio, &batch, BLK_POLL_ONESHOT | BLK_POLL_NOSLEEP);
			if (batch.complete)
				batch.complete(&batch);
		}
		if (command->bio.bi_status)
			err = -EIO;
		bio_uninit(&command->bio);
	}
	return err;
}

static int run(struct block_device *bdev)
{
	struct command *commands = kcalloc(depth, sizeof(*commands), GFP_KERNEL);
	struct page *page = alloc_page(GFP_KERNEL | __GFP_ZERO);
	int err = commands && page ? 0 : -ENOMEM;
	u64 start_ns = ktime_get_ns();
	struct rnd_state random;
	unsigned int i;

	prandom_seed_state(&random, 1);
	for (i = 0; !err && i < batches; i++) {
		err = run_batch(bdev, commands, page, &random);
		cond_resched();
	}
	elapsed_ns = ktime_get_ns() - start_ns;

	if (page)
		__free_page(page);
	kfree(commands);
	return err;
}

static int __init floor_init(void)
{
	struct lpns_bdev handle;
	dev_t dev;
	int err;

	err = lookup_bdev(device, &dev) ?: lpns_bdev_open(&handle, dev, write, THIS_MODULE);
	if (err)
		return err;
	/* With fewer tags than that, a submission would wait for a poll that never comes. */
	if (depth > bdev_get_queue(handle.bdev)->nr_requests)
		err = -EINVAL;
	else
		err = run(handle.bdev);
	lpns_bdev_close(&handle);
	return err;
}

static void __exit floor_exit(void)
{
}

module_init(floor_init);
module_exit(floor_exit);
MODULE_DESCRIPTION("A bare loop of polled bios, to measure lpns against");
MODULE_LICENSE("GPL");
