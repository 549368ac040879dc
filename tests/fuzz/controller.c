// SPDX-License-Identifier: GPL-2.0
/*
 * Fuzzes the controller's registers and its admin and I/O commands. The input is a series of things
 * that a guest, the operator, the poller and the service worker do, in any order.
 */
#include "../../drivers/lpns/migration/snapshot.h"
#include "guest.h"

#include <linux/nvme.h>

#define QUEUES		3
#define MAX_ENTRIES	(LPNS_PAGE_BYTES / sizeof(struct nvme_command))
#define NAMESPACES	4
#define CC_ENABLED	(NVME_CC_ENABLE | NVME_CC_IOSQES | NVME_CC_IOCQES)

/* Where bring_up() puts the rings. */
#define SQ_ADDR(id)	(2 * (id) * LPNS_PAGE_BYTES)
#define CQ_ADDR(id)	(SQ_ADDR(id) + LPNS_PAGE_BYTES)
#define SHADOW_ADDR	SQ_ADDR(QUEUES)
#define DATA_ADDR	SQ_ADDR(QUEUES + 1)

struct lpns_backing {
	u64 most_sectors;	/* the largest size so far; 0 while it backs no namespace */
	bool read_only;
};

static struct {
	struct lpns_nvme *ctrl;
	struct mutex *lock;	/* always held, except around calls that take it */
	struct input input;
	struct list_head out;	/* the I/Os that were fetched and have not ended */
	struct lpns_backing backings[NAMESPACES];
	u32 doorbells[2 * QUEUES];
	bool mapped;		/* doorbells are written to @page, and do not trap */
	u32 page[LPNS_PAGE_BYTES / sizeof(u32)];
	u32 entries;		/* the size of every queue */
} world;

static void interrupt(struct lpns_bus *bus, unsigned int vector)
{
	assert(vector <= QUEUES);
}

static void wake(struct lpns_bus *bus)
{
}

static void wrote(struct lpns_bus *bus, u64 first, u64 last)
{
	assert(first <= last);
}

static void check_range(const struct lpns_io *io, u64 sector, u64 sectors)
{
	assert(sector < io->backing->most_sectors && sectors <= io->backing->most_sectors - sector);
}

/* Abort unless @io stays within its namespace and uses only pinned pages that allow it. */
static void check(const struct lpns_io *io)
{
	bool reads = io->op == LPNS_IO_READ || io->op == LPNS_IO_COMPARE;

	assert(io->backing->most_sectors);
	assert(reads || !io->backing->read_only || (io->op == LPNS_IO_DISCARD && !io->nr));
	if (io->bytes)
		check_range(io, io->sector, io->bytes >> LPNS_SECTOR_SHIFT);
	for (int i = 0; io->op == LPNS_IO_DISCARD && i < io->nr; i++)
		check_range(io, io->ranges[i].sector, io->ranges[i].sectors);
	if (reads || io->op == LPNS_IO_WRITE)
		guest_check(io->vecs, io->nr, io->bytes,
			    io->op == LPNS_IO_READ ? LPNS_DMA_WRITE : LPNS_DMA_READ);
}

/*
 * Act as the poller for one turn: fetch, then end up to @to_end I/Os with @error. An I/O is checked
 * as it ends, so that its pages and backing must have lasted until then.
 */
static void poll(unsigned int to_end, int error)
{
	unsigned int refused;
	LIST_HEAD(ended);

	lpns_nvme_has_cancelled(world.ctrl);
	lpns_nvme_fetch(world.ctrl, &world.out, &refused);
	for (; to_end && !list_empty(&world.out); to_end--) {
		struct lpns_io *io = list_first_entry(&world.out, struct lpns_io, node);

		check(io);
		io->error = io->cancelled && !error ? -ECANCELED : error;
		list_move_tail(&io->node, &ended);
	}
	if (!list_empty(&ended))
		lpns_nvme_complete(world.ctrl, &ended);
	now_ns += 50000;
	lpns_nvme_signal(world.ctrl, now_ns);
}

void run_poller_for_waiter(void)
{
	mutex_lock(world.lock);
	poll(LPNS_MAX_IOS, 0);
	mutex_unlock(world.lock);
}

static void write_register(u32 offset, u32 value)
{
	if (world.mapped && offset >= NVME_REG_DBS) {
		world.page[(offset - NVME_REG_DBS) / sizeof(u32)] = value;
		return;
	}
	mutex_unlock(world.lock);
	lpns_nvme_write(world.ctrl, offset, value);
	mutex_lock(world.lock);
}

/* Advance a doorbell by one entry, in both the shadow page and the register. */
static void ring(unsigned int doorbell)
{
	u32 *value = &world.doorbells[doorbell];

	*value = (*value + 1) % world.entries;
	guest_write(SHADOW_ADDR + doorbell * sizeof(*value), value, sizeof(*value));
	write_register(NVME_REG_DBS + doorbell * sizeof(*value), *value);
}

static void submit(unsigned int id, struct nvme_common_command command)
{
	guest_write(SQ_ADDR(id) + world.doorbells[2 * id] * sizeof(command), &command,
		    sizeof(command));
	ring(2 * id);
}

static void admin(u8 opcode, u64 addr, u32 cdw10, u32 cdw11)
{
	submit(0, (struct nvme_common_command){
		.opcode = opcode, .dptr.prp1 = addr, .dptr.prp2 = addr + LPNS_PAGE_BYTES,
		.cdw10 = cdw10, .cdw11 = cdw11,
	});
	lpns_nvme_service(world.ctrl);
	ring(1);
}

/*
 * Reset and enable the controller and create its queues, as a driver would. @how chooses shadow
 * doorbells and the queue size: short queues wrap and fill soon, and long ones can use up the
 * controller's tables.
 */
static void bring_up(u8 how)
{
	u32 last = MAX_ENTRIES - 1 - how / 2 % (MAX_ENTRIES - 1);
	bool shadowed = how & 1;

	world.entries = last + 1;
	lpns_nvme_reset(world.ctrl);
	lpns_nvme_set_bus_master(world.ctrl, true);
	memset(world.doorbells, 0, sizeof(world.doorbells));
	write_register(NVME_REG_AQA, last * 0x10001);
	write_register(NVME_REG_ASQ, SQ_ADDR(0));
	write_register(NVME_REG_ACQ, CQ_ADDR(0));
	write_register(NVME_REG_CC, CC_ENABLED);
	lpns_nvme_service(world.ctrl);
	if (shadowed)
		admin(nvme_admin_dbbuf, SHADOW_ADDR, 0, 0);
	for (u32 id = 1; id < QUEUES; id++) {
		admin(nvme_admin_create_cq, CQ_ADDR(id), last << 16 | id, id << 16 | 3);
		admin(nvme_admin_create_sq, SQ_ADDR(id), last << 16 | id, id << 16 | 1);
	}
}

/*
 * Take a command dword in one of four forms. Most dwords of a valid command are one or two small
 * numbers, which random bytes seldom spell.
 */
static u32 take_word(struct input *input, u8 form)
{
	u32 word = take(input, form == 3 ? 4 : form);

	return form == 2 ? word % 256 | word / 256 << 16 : word;
}

/*
 * Submit a command to queue @id. The bits of @how choose which fields come from the input, the
 * others getting valid values, and whether the command is repeated to fill the queue.
 */
static void submit_any(struct input *input, unsigned int id, u8 how)
{
	struct nvme_common_command command = { .opcode = take(input, 1) };
	u8 forms = take(input, 1);

	command.flags = how & 0x40 ? take(input, 1) : 0;
	command.nsid = how & 0x20 ? (signed char)take(input, 1) : id ? 1 : 0;
	command.command_id = how & 0x10 ? take(input, 1) : 0;
	command.dptr.prp1 = how & 0x08 ? guest_address(input) : DATA_ADDR;
	if (how & 0x04)
		command.dptr.prp2 = command.flags ? take(input, 8) : guest_address(input);
	command.cdw10 = take_word(input, forms & 3);
	command.cdw11 = take_word(input, forms >> 2 & 3);
	command.cdw12 = take_word(input, forms >> 4 & 3);
	command.cdw13 = take_word(input, forms >> 6);
	for (u32 times = how & 0x80 ? world.entries - 1 : 1; times; times--)
		submit(id, command);
}

static void change_namespace(u32 slot, u8 how, u64 blocks)
{
	struct lpns_backing *backing = &world.backings[slot];
	u8 shift = slot % 2 ? 12 : 9;

	if (!backing->most_sectors) {
		backing->read_only = how & 1;
		lpns_nvme_add_ns(world.ctrl, slot + 1, &(struct lpns_ns_info){
			.backing = backing,
			.identity = 1 + blocks,
			.blocks = blocks,
			.block_shift = shift,
			.physical_shift = 12,
			.physical_offset = how >> 5,
			.read_only = backing->read_only,
		});
	} else if (how & 2) {
		lpns_nvme_resize_ns(world.ctrl, slot + 1, blocks);
	} else {
		lpns_nvme_remove_ns(world.ctrl, slot + 1);
		backing->most_sectors = 0;
		return;
	}
	backing->most_sectors = max(backing->most_sectors, blocks << (shift - LPNS_SECTOR_SHIFT));
}

/* Unmap a guest page. It appears at many addresses, so all from its first one are revoked. */
static void unmap(unsigned int number)
{
	lpns_nvme_revoke(world.ctrl, number * LPNS_PAGE_BYTES, GUEST_BYTES - 1);
	guest_map(number, false);
}

/*
 * Migrate the controller to itself, with @edits bytes of the snapshot changed. Whatever a
 * controller saves, it must load. The edits aim at the few queues that exist, and not at all the
 * others.
 */
static void migrate(struct input *input, u8 edits)
{
	static struct lpns_saved_command aside[LPNS_MAX_ASIDE];
	static struct lpns_snapshot snapshot;
	const struct {
		void *start;
		size_t bytes;
	} parts[] = {
		{ &snapshot, offsetof(struct lpns_snapshot, health) },
		{ &snapshot.regs, sizeof(snapshot.regs) },
		{ &snapshot.admin, sizeof(snapshot.admin) + 2 * sizeof(snapshot.shadow) },
		{ snapshot.sqs, (QUEUES + 2) * sizeof(snapshot.sqs[0]) },
		{ snapshot.cqs, (QUEUES + 2) * sizeof(snapshot.cqs[0]) },
		{ &snapshot.nr_commands, 8 + 2 * sizeof(snapshot.commands[0]) },
		{ aside, 2 * sizeof(aside[0]) },
	};
	const char *why;
	u32 nr_aside;

	lpns_nvme_freeze(world.ctrl);
	assert(list_empty(&world.out));
	nr_aside = lpns_nvme_save(world.ctrl, &snapshot, aside);
	for (int i = 0; i < edits; i++) {
		unsigned int part = take(input, 1) % ARRAY_SIZE(parts);
		size_t at = take(input, 2) % parts[part].bytes;

		((u8 *)parts[part].start)[at] = take(input, 1);
	}
	assert(!lpns_nvme_load(world.ctrl, &snapshot, aside, nr_aside, &why) || edits);
	lpns_nvme_thaw(world.ctrl);
}

static void act_as_host(struct input *input, u8 action, u8 which)
{
	static const int errors[] = { 0, -EBADMSG, -ENODATA, -ENOSPC, -ETIMEDOUT, -EIO };

	switch (action) {
	case 0:
		poll(which % 8, errors[which / 8 % ARRAY_SIZE(errors)]);
		break;
	case 1:
		for (int times = 0; lpns_nvme_service(world.ctrl) && times < which; times++)
			now_ns += 10 * NSEC_PER_MSEC;
		break;
	case 2:
		lpns_nvme_arm(world.ctrl);
		lpns_nvme_unfetched(world.ctrl, 1 + which % QUEUES);
		lpns_nvme_irq_asserted(world.ctrl);
		lpns_nvme_set_write_cache(world.ctrl, which & 0x80);
		lpns_nvme_limit_directions(world.ctrl, which >> 5 & 3);
		break;
	case 3:
		change_namespace(which % NAMESPACES, which / NAMESPACES, take(input, 2) + 1);
		break;
	case 4:
		if (which & 0x80)
			lpns_nvme_fail(world.ctrl);
		unmap(which % GUEST_PAGES);
		break;
	case 5:
		guest_map(which % GUEST_PAGES, true);
		break;
	case 6:
		lpns_nvme_report_rings(world.ctrl);
		lpns_nvme_report_writes(world.ctrl, which & 0x80);
		migrate(input, which % 4);
		break;
	default:
		lpns_nvme_set_bus_master(world.ctrl, which);
	}
}

static void act(struct input *input)
{
	u8 action = take(input, 1) % 17, which = take(input, 1), data[16];
	u32 offset = which % 32 * sizeof(u32) + (which & 0x80 ? NVME_REG_DBS : 0);

	switch (action) {
	case 0:
		write_register(which == 0xff ? take(input, 2) % LPNS_NVME_REGS_BYTES & ~3 : offset,
			       take(input, 4));
		break;
	case 1:
		mutex_unlock(world.lock);
		lpns_nvme_read(world.ctrl, offset);
		mutex_lock(world.lock);
		break;
	case 2 ... 4:
		submit_any(input, action - 2, which);
		if (which & 1)
			act_as_host(input, action == 2, take(input, 1));
		break;
	case 5:
		ring(which % (2 * QUEUES));
		break;
	case 6:
		take_bytes(input, data, sizeof(data));
		guest_write(guest_address(input), data, 1 + which % sizeof(data));
		break;
	case 7:
		bring_up(which);
		break;
	case 8:
		write_register(NVME_REG_CC, (CC_ENABLED | NVME_CC_SHN_NORMAL) ^ (which & 1));
		break;
	default:
		act_as_host(input, action - 9, which);
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t bytes)
{
	static const struct lpns_bus_ops ops = { guest_page, interrupt, wake, wake, wrote };
	struct lpns_bus bus = { &ops };

	memset(&world, 0, sizeof(world));
	world.input = (struct input){ data, bytes };
	INIT_LIST_HEAD(&world.out);
	guest_start();
	world.ctrl = lpns_nvme_create(&bus, &(guid_t){});
	world.lock = lpns_nvme_mutex(world.ctrl);
	mutex_lock(world.lock);
	world.mapped = bytes % 2;
	lpns_nvme_set_doorbell_page(world.ctrl, world.mapped ? world.page : NULL);
	assert(!lpns_nvme_power_on(world.ctrl, QUEUES));
	for (u32 slot = 0; slot < 3; slot++)
		change_namespace(slot, slot == 2, 4096);
	bring_up(take(&world.input, 1));
	while (world.input.left)
		act(&world.input);

	lpns_nvme_power_off(world.ctrl);
	assert(list_empty(&world.out));
	mutex_unlock(world.lock);
	lpns_nvme_destroy(world.ctrl);
	guest_finish();
	return 0;
}
