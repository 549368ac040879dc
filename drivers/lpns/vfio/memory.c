// SPDX-License-Identifier: GPL-2.0
/*
 * Pins the guest's pages and remembers them. vfio_pin_pages() sleeps and takes a lock that the
 * whole guest shares, so the poller only looks pages up here. On a miss the service worker pins the
 * chunk, an aligned run of pages, around the missing one.
 *
 * Each page has a pin of its own. iommufd takes back only the very ranges that it gave out, and a
 * chunk can span several mappings, which the user may unmap one at a time.
 *
 * A guest's page cache lies all over its memory, so a cache of recent pages would seldom hit, and a
 * look-up in an xarray takes as long as all the rest of parsing a command. So a direct-mapped cache
 * has two slots for each chunk. A guest that makes its chunks collide only gets the xarray's speed.
 */
#include <linux/capability.h>
#include <linux/iommu.h>
#include <linux/mm.h>
#include <linux/moduleparam.h>
#include <linux/sched/mm.h>
#include <linux/sched/signal.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/vfio.h>

#include "../nvme/bus.h"
#include "../lpns.h"
#include "memory.h"

/* A chunk is 256 KiB. That gives few misses, yet pins little that is unused. */
#define CHUNK_PAGES	64

/*
 * VFIO logs every breach of the memlock limit, so a guest must not be able to cause them at will.
 * After a breach nothing is pinned for this long.
 */
#define MEMLOCK_PAUSE	(5 * HZ)

/* While the host is short of memory, the time between attempts doubles up to this. */
#define MAX_BACKOFF	HZ

#define DMA_BOTH	(LPNS_DMA_READ | LPNS_DMA_WRITE)

/* While shedding, this marks the entries that have been looked up in the current period. */
#define USED		BIT(2)
#define ENTRY_FLAGS	(DMA_BOTH | USED)

/* The controller's lock is dropped after this many chunks have been looked at for shedding. */
#define SHED_BATCH	64

/* An entry is 0, or else a pinned page's address with the allowed LPNS_DMA_* and USED in it. */
struct lpns_chunk {
	unsigned long entries[CHUNK_PAGES];
};

static_assert(__alignof__(struct page) > ENTRY_FLAGS);

/*
 * Each pin takes kernel memory, here and in VFIO, so pins need a limit of their own. Behind a
 * virtual IOMMU a guest can show one page at any number of addresses, and the memlock limit does
 * not hold a QEMU that is root. The limit counts whole chunks, because each takes the same
 * memory here however few of its pages are pinned.
 */
static unsigned int max_pinned_mib;
module_param(max_pinned_mib, uint, 0644);
MODULE_PARM_DESC(max_pinned_mib,
		 "MiB of guest memory that one controller may pin (0: the size of the host's memory)");

static unsigned long max_chunks(void)
{
	unsigned long pages = (unsigned long)READ_ONCE(max_pinned_mib) * (SZ_1M / PAGE_SIZE);

	return (pages ?: totalram_pages()) / CHUNK_PAGES;
}

static struct page *page_of_entry(unsigned long entry)
{
	return (struct page *)(entry & ~ENTRY_FLAGS);
}

static struct lpns_chunk_slot *slot_of(const struct lpns_memory *mem, unsigned long number)
{
	return &mem->slots[number & mem->slot_mask];
}

static void empty_slots(struct lpns_memory *mem)
{
	memset(mem->slots, 0xff, (mem->slot_mask + 1) * sizeof(*mem->slots));
}

static void replace_slots(struct lpns_memory *mem, struct lpns_chunk_slot *slots, unsigned long nr)
{
	if (mem->slots != &mem->only_slot)
		kvfree(mem->slots);
	mem->slots = slots;
	mem->slot_mask = nr - 1;
	empty_slots(mem);
}

/* Without memory for more slots, look-ups only get slower. */
static void grow_slots(struct lpns_memory *mem)
{
	unsigned long nr = roundup_pow_of_two(2 * mem->nr_chunks);
	struct lpns_chunk_slot *slots;

	if (nr <= mem->slot_mask + 1)
		return;
	slots = kvmalloc_array(nr, sizeof(*slots), GFP_KERNEL_ACCOUNT | __GFP_NOWARN);
	if (slots)
		replace_slots(mem, slots, nr);
}

/* Find or make the chunk @number. Returns NULL without memory. */
static struct lpns_chunk *chunk_get(struct lpns_memory *mem, unsigned long number)
{
	struct lpns_chunk *chunk = xa_load(&mem->chunks, number);

	if (chunk)
		return chunk;
	chunk = kzalloc(sizeof(*chunk), GFP_KERNEL_ACCOUNT);
	if (!chunk || xa_insert(&mem->chunks, number, chunk, GFP_KERNEL)) {
		kfree(chunk);
		return NULL;
	}
	mem->nr_chunks++;
	grow_slots(mem);
	return chunk;
}

static void chunk_free_if_empty(struct lpns_memory *mem, unsigned long number,
				struct lpns_chunk *chunk)
{
	if (memchr_inv(chunk, 0, sizeof(*chunk)))
		return;
	slot_of(mem, number)->number = ULONG_MAX;
	xa_erase(&mem->chunks, number);
	mem->nr_chunks--;
	kfree(chunk);
}

void lpns_memory_init(struct lpns_memory *mem, struct vfio_device *vdev)
{
	mem->vdev = vdev;
	xa_init_flags(&mem->chunks, XA_FLAGS_ACCOUNT);
	replace_slots(mem, &mem->only_slot, 1);
}

/* Record the current process as the user of the device, whose memlock limit applies to pins. */
void lpns_memory_open(struct lpns_memory *mem)
{
	mem->user = get_task_struct(current->group_leader);
	mem->memlock_exempt = ns_capable_noaudit(&init_user_ns, CAP_IPC_LOCK);
	mem->refusal = 0;
	mem->told_of_limit = false;
}

void lpns_memory_close(struct lpns_memory *mem)
{
	replace_slots(mem, &mem->only_slot, 1);
	put_task_struct(mem->user);
	mem->user = NULL;
}

/* Whether @page is RAM. The user may also map a device's BAR, which must not be treated as RAM. */
static bool is_memory(struct page *page)
{
	if (is_zone_device_page(page))
		return !is_pci_p2pdma_page(page);
	return !PageReserved(page) || is_zero_pfn(page_to_pfn(page));
}

static void unpin_page(struct lpns_memory *mem, unsigned long gfn)
{
	vfio_unpin_pages(mem->vdev, (dma_addr_t)gfn << PAGE_SHIFT, 1);
}

static int pin_page(struct lpns_memory *mem, unsigned long gfn, int prot, struct page **page)
{
	dma_addr_t iova = (dma_addr_t)gfn << PAGE_SHIFT;
	int ret = vfio_pin_pages(mem->vdev, iova, 1, prot, page);

	/* Asked for both directions, iommufd checks only that the page may be written. */
	if (ret > 0 && prot == (IOMMU_READ | IOMMU_WRITE) && lpns_vfio_uses_iommufd(mem->vdev)) {
		ret = vfio_pin_pages(mem->vdev, iova, 1, IOMMU_READ, page);
		unpin_page(mem, gfn);
	}
	return min(ret, 0);
}

/* Pin all of the @nr pages from guest frame @gfn, or none of them. */
static int pin_pages(struct lpns_memory *mem, unsigned long gfn, int nr, int prot,
		     struct page **pages)
{
	int i, err;

	for (i = 0; i < nr; i++) {
		err = pin_page(mem, gfn + i, prot, &pages[i]);
		if (err) {
			while (i--)
				unpin_page(mem, gfn + i);
			return err;
		}
	}
	return 0;
}

/* Pin @nr pages of one chunk from guest frame @gfn, and record those that are RAM and new. */
static int memory_pin(struct lpns_memory *mem, unsigned long gfn, int nr, unsigned int access)
{
	int prot = (access & LPNS_DMA_READ ? IOMMU_READ : 0) |
		   (access & LPNS_DMA_WRITE ? IOMMU_WRITE : 0);
	struct page *pages[CHUNK_PAGES];
	struct lpns_chunk *chunk;
	int i, err;

	WRITE_ONCE(mem->pin_calls, mem->pin_calls + 1);
	err = pin_pages(mem, gfn, nr, prot, pages);
	if (err)
		return err;

	chunk = chunk_get(mem, gfn / CHUNK_PAGES);
	for (i = 0; i < nr; i++) {
		if (!chunk || !is_memory(pages[i])) {
			err = chunk ? -EINVAL : -ENOMEM;
		} else if (!chunk->entries[gfn % CHUNK_PAGES + i]) {
			chunk->entries[gfn % CHUNK_PAGES + i] = (unsigned long)pages[i] | access;
			WRITE_ONCE(mem->pinned_pages, mem->pinned_pages + 1);
			continue;
		}
		unpin_page(mem, gfn + i);
	}
	if (chunk)
		chunk_free_if_empty(mem, gfn / CHUNK_PAGES, chunk);
	return err;
}

/* VFIO returns -ENOMEM both for the memlock limit and for a shortage that will pass. */
static bool is_at_memlock_limit(struct lpns_memory *mem)
{
	struct task_struct *user = mem->user;
	struct mm_struct *mm = get_task_mm(user);
	unsigned long locked;

	if (!mm)
		return false;
	locked = READ_ONCE(mm->locked_vm);
	mmput(mm);
	/* Unless it is told otherwise, iommufd counts the pins of all of a user's processes. */
	if (lpns_vfio_uses_iommufd(mem->vdev))
		locked = max(locked, lpns_user_locked_pages(user));
	return locked + CHUNK_PAGES > task_rlimit(user, RLIMIT_MEMLOCK) >> PAGE_SHIFT;
}

/* Pinning has failed with -ENOMEM. Record the reason, and when the next attempt may be made. */
static void hold_off(struct lpns_memory *mem)
{
	const char *who = lpns_who(mem->vdev->dev);

	if (!mem->memlock_exempt && is_at_memlock_limit(mem)) {
		mem->refusal = -EDQUOT;
		mem->retry_at = jiffies + MEMLOCK_PAUSE;
		pr_warn_ratelimited("%s: cannot pin more than %lu KiB of the guest; raise QEMU's RLIMIT_MEMLOCK (ulimit -l) to the size of its memory\n",
				    who, mem->pinned_pages << (PAGE_SHIFT - 10));
		return;
	}

	if (mem->refusal != -ENOMEM) {
		mem->backoff = 1;
	} else if (mem->backoff < MAX_BACKOFF) {
		mem->backoff = min_t(unsigned long, 2 * mem->backoff, MAX_BACKOFF);
		if (mem->backoff == MAX_BACKOFF)
			pr_warn_ratelimited("%s: the host is too short of memory to pin the guest's pages; its commands wait until there is more\n",
					    who);
	}
	mem->refusal = -ENOMEM;
	mem->retry_at = jiffies + mem->backoff;
}

/*
 * Pin the chunk around @gfn, or else that page alone: behind a virtual IOMMU a mapping may be a
 * single page, and may allow one direction only. Returns -ENOMEM or -EDQUOT if pinning is refused
 * for now, and otherwise 0, even if the page could not be pinned.
 */
static int pin_around(struct lpns_memory *mem, unsigned long gfn, unsigned int access)
{
	int err;

	if (mem->refusal && time_before(jiffies, mem->retry_at))
		return mem->refusal;

	err = mem->shedding ? -EAGAIN :
			      memory_pin(mem, round_down(gfn, CHUNK_PAGES), CHUNK_PAGES, DMA_BOTH);
	if (err && err != -ENOMEM)
		err = memory_pin(mem, gfn, 1, DMA_BOTH);
	if (err == -EPERM && access != DMA_BOTH)
		err = memory_pin(mem, gfn, 1, access);

	if (err == -ENOMEM)
		hold_off(mem);
	else
		mem->refusal = 0;
	return mem->refusal;
}

/*
 * Pin around @gfn unless that would exceed max_pinned_mib. Returns -ENOMEM or -EDQUOT if the page
 * may be missing for that reason, and otherwise 0.
 */
static int pin_within_limit(struct lpns_memory *mem, unsigned long gfn, unsigned int access)
{
	if (mem->nr_chunks < max_chunks() || xa_load(&mem->chunks, gfn / CHUNK_PAGES))
		return pin_around(mem, gfn, access);
	if (!mem->told_of_limit) {
		mem->told_of_limit = true;
		pr_warn_ratelimited("%s: cannot pin more than %lu MiB of the guest's addresses; raise the module parameter max_pinned_mib if the guest needs more\n",
				    lpns_who(mem->vdev->dev),
				    max_chunks() * CHUNK_PAGES / (SZ_1M / PAGE_SIZE));
	}
	return -EDQUOT;
}

static noinline struct page *memory_look_up(struct lpns_memory *mem, unsigned long gfn,
					    unsigned int access)
{
	unsigned long number = gfn / CHUNK_PAGES, at = gfn % CHUNK_PAGES;
	struct lpns_chunk *chunk = xa_load(&mem->chunks, number);

	if (unlikely(!chunk || !chunk->entries[at])) {
		int err;

		if (!(access & LPNS_DMA_MAY_SLEEP))
			return ERR_PTR(-EWOULDBLOCK);
		err = pin_within_limit(mem, gfn, access & DMA_BOTH);
		chunk = xa_load(&mem->chunks, number);
		if (!chunk || !chunk->entries[at])
			return ERR_PTR(err ?: -EFAULT);
	}
	if (unlikely(access & DMA_BOTH & ~chunk->entries[at]))
		return ERR_PTR(-EPERM);
	if (unlikely(mem->shedding))
		chunk->entries[at] |= USED;
	else
		*slot_of(mem, number) = (struct lpns_chunk_slot){ number, chunk };
	return page_of_entry(chunk->entries[at]);
}

/*
 * Returns the pinned page at guest address @addr, or an ERR_PTR as struct lpns_bus_ops describes.
 * @access must include LPNS_DMA_READ or LPNS_DMA_WRITE. Only with LPNS_DMA_MAY_SLEEP is a missing
 * page pinned.
 */
struct page *lpns_memory_page(struct lpns_memory *mem, u64 addr, unsigned int access)
{
	unsigned long gfn = addr >> PAGE_SHIFT;
	const struct lpns_chunk_slot *slot = slot_of(mem, gfn / CHUNK_PAGES);

	if (likely(slot->number == gfn / CHUNK_PAGES)) {
		unsigned long entry = slot->chunk->entries[gfn % CHUNK_PAGES];

		if (likely(!(access & DMA_BOTH & ~entry)))
			return page_of_entry(entry);
	}
	return memory_look_up(mem, gfn, access);
}

static void memory_forget(struct lpns_memory *mem, struct lpns_chunk *chunk, unsigned long gfn)
{
	if (!chunk->entries[gfn % CHUNK_PAGES])
		return;
	chunk->entries[gfn % CHUNK_PAGES] = 0;
	unpin_page(mem, gfn);
	WRITE_ONCE(mem->pinned_pages, mem->pinned_pages - 1);
}

/*
 * Unpin the pages at guest addresses @first to @last. The controller must have stopped using them.
 */
void lpns_memory_unpin(struct lpns_memory *mem, u64 first, u64 last)
{
	unsigned long first_gfn = first >> PAGE_SHIFT, last_gfn = last >> PAGE_SHIFT, number, gfn;
	struct lpns_chunk *chunk;

	xa_for_each_range(&mem->chunks, number, chunk, first_gfn / CHUNK_PAGES,
			  last_gfn / CHUNK_PAGES) {
		for (gfn = max(first_gfn, number * CHUNK_PAGES);
		     gfn <= last_gfn && gfn / CHUNK_PAGES == number; gfn++)
			memory_forget(mem, chunk, gfn);
		chunk_free_if_empty(mem, number, chunk);
		cond_resched();
	}
}

/* While @shedding, pages are pinned one by one, and every look-up counts as a use. See shed.c. */
void lpns_memory_set_shedding(struct lpns_memory *mem, bool shedding)
{
	struct lpns_chunk *chunk;
	unsigned long number, at;

	if (mem->shedding == shedding)
		return;
	mem->shedding = shedding;
	mem->shed_from = 0;
	empty_slots(mem);
	if (shedding)
		return;
	xa_for_each(&mem->chunks, number, chunk) {
		for (at = 0; at < CHUNK_PAGES; at++)
			chunk->entries[at] &= ~USED;
		cond_resched();
	}
}

/*
 * Unpin some of the pages that have not been looked up in this period. Returns true if there may be
 * more. Otherwise a new period has begun.
 */
bool lpns_memory_unpin_unused(struct lpns_memory *mem)
{
	unsigned long number, at, seen = 0;
	struct lpns_chunk *chunk;

	xa_for_each_start(&mem->chunks, number, chunk, mem->shed_from) {
		mem->shed_from = number;
		if (seen++ == SHED_BATCH)
			return true;
		for (at = 0; at < CHUNK_PAGES; at++) {
			if (chunk->entries[at] & USED)
				chunk->entries[at] &= ~USED;
			else
				memory_forget(mem, chunk, number * CHUNK_PAGES + at);
		}
		chunk_free_if_empty(mem, number, chunk);
		cond_resched();
	}
	mem->shed_from = 0;
	return false;
}
