// SPDX-License-Identifier: GPL-2.0
/*
 * Seeded property tests of the PRP and SGL walkers. A well-formed list yields
 * exactly the bytes that it was built from; any list at all yields either an
 * error or the right length, within the guest's memory.
 */
#include <kunit/test.h>
#include <linux/prandom.h>
#include <linux/sizes.h>

#include "../../drivers/lpns/nvme/dptr.c"

#define ROUNDS		1500
#define GUEST_BASE	0x123400000ULL
#define LIST_PAGES	8		/* the guest's first pages hold the lists */
#define GUEST_PAGES	32
#define MAX_VECS	768

/*
 * A fake guest, the data pointer that a test has built in it, and what the walker made of that.
 * @wanted lists the address and length that each bio_vec should have.
 */
struct rig {
	struct kunit *test;
	struct lpns_bus bus;
	struct rnd_state random;
	struct page *pages[GUEST_PAGES];
	unsigned int lookups;

	union nvme_data_ptr dptr;
	u32 bytes;
	struct { u64 addr; u32 bytes; } wanted[MAX_VECS];
	unsigned int nr_wanted;

	struct lpns_buffer buf;
	struct bio_vec vecs[MAX_VECS];
};

static struct page *guest_page(struct lpns_bus *bus, u64 addr, unsigned int access)
{
	struct rig *rig = container_of(bus, struct rig, bus);
	u64 index = (addr - GUEST_BASE) / PAGE_SIZE;

	rig->lookups++;
	if (index >= GUEST_PAGES)
		return ERR_PTR(access & LPNS_DMA_MAY_SLEEP ? -EFAULT : -EWOULDBLOCK);
	return rig->pages[index];
}

static const struct lpns_bus_ops guest_ops = { .page = guest_page };

static int make_rig(struct kunit *test)
{
	struct rig *rig = kunit_kzalloc(test, sizeof(*rig), GFP_KERNEL);
	int i;

	KUNIT_ASSERT_NOT_NULL(test, rig);
	rig->test = test;
	rig->bus.ops = &guest_ops;
	prandom_seed_state(&rig->random, 2023);
	/* The pages come from the slab, so that KASAN sees a walker run off the end of one. */
	for (i = 0; i < GUEST_PAGES; i++) {
		void *page = kunit_kzalloc(test, PAGE_SIZE, GFP_KERNEL);

		KUNIT_ASSERT_NOT_NULL(test, page);
		rig->pages[i] = virt_to_page(page);
	}
	test->priv = rig;
	return 0;
}

/* Returns a random number below @bound. */
static u32 below(struct rig *rig, u32 bound)
{
	return prandom_u32_state(&rig->random) % bound;
}

static u64 data_page(struct rig *rig)
{
	return GUEST_BASE + (LIST_PAGES + below(rig, GUEST_PAGES - LIST_PAGES - 1)) * PAGE_SIZE;
}

/* Store a qword at guest address @addr. */
static void poke(struct rig *rig, u64 addr, u64 value)
{
	void *page = page_address(rig->pages[(addr - GUEST_BASE) / PAGE_SIZE]);

	*(__le64 *)(page + offset_in_page(addr)) = cpu_to_le64(value);
}

/* Add the @bytes at @addr to the transfer that the walker is expected to find. */
static void want(struct rig *rig, u64 addr, u32 bytes)
{
	rig->bytes += bytes;
	while (bytes) {
		u32 step = min_t(u32, bytes, PAGE_SIZE - offset_in_page(addr));

		rig->wanted[rig->nr_wanted].addr = addr;
		rig->wanted[rig->nr_wanted++].bytes = step;
		addr += step;
		bytes -= step;
	}
}

/* Build random, valid PRPs, favouring the edges of pages. Returns the address of their list. */
static u64 build_prps(struct rig *rig)
{
	u32 left = below(rig, 4) ? 4 * (1 + below(rig, 1 << (2 + below(rig, 17)))) :
				   PAGE_SIZE * (1 + below(rig, 8));
	u64 addr = data_page(rig) + (below(rig, 2) ? 4 * below(rig, 1024) : 0);
	u64 list = GUEST_BASE + PAGE_SIZE - 8 * (1 + below(rig, below(rig, 2) ? 8 : 512));
	u64 entry = list;

	rig->dptr.prp1 = cpu_to_le64(addr);
	want(rig, addr, min_t(u32, left, PAGE_SIZE - offset_in_page(addr)));
	left -= rig->bytes;
	if (left <= PAGE_SIZE) {
		addr = data_page(rig);
		rig->dptr.prp2 = cpu_to_le64(left ? addr : ~0ULL);
		want(rig, addr, left);
		return list;
	}

	rig->dptr.prp2 = cpu_to_le64(list);
	for (; left; left -= min_t(u32, left, PAGE_SIZE), entry += 8) {
		if (offset_in_page(entry) == PAGE_SIZE - 8 && left > PAGE_SIZE) {
			poke(rig, entry, GUEST_BASE + 3 * PAGE_SIZE);
			entry = GUEST_BASE + 3 * PAGE_SIZE;
		}
		addr = data_page(rig);
		poke(rig, entry, addr);
		want(rig, addr, min_t(u32, left, PAGE_SIZE));
	}
	return list;
}

/* Write an SGL descriptor at guest address @where, or into the command if @where is 0. */
static void put_descriptor(struct rig *rig, u64 where, u8 type, u64 addr, u32 bytes)
{
	if (!where) {
		rig->dptr.sgl = (struct nvme_sgl_desc){
			.addr = cpu_to_le64(addr),
			.length = cpu_to_le32(bytes),
			.type = type << 4,
		};
		return;
	}
	poke(rig, where, addr);
	poke(rig, where + 8, (u64)type << 60 | bytes);
}

/* Build a random, valid SGL. Returns the address of its first segment. */
static u64 build_sgl(struct rig *rig)
{
	u64 start = GUEST_BASE + PAGE_SIZE - 8 * below(rig, 64), next = start, link = 0;
	unsigned int segments = 1 + below(rig, 5);

	while (segments--) {
		unsigned int blocks = below(rig, 50) + !segments;

		put_descriptor(rig, link,
			       segments ? NVME_SGL_FMT_SEG_DESC : NVME_SGL_FMT_LAST_SEG_DESC,
			       next, 16 * (blocks + !!segments));
		for (; blocks; blocks--, next += 16) {
			u64 addr = data_page(rig) + below(rig, PAGE_SIZE);
			u32 bytes = below(rig, 1 << below(rig, 13)) + !rig->bytes;

			put_descriptor(rig, next, NVME_SGL_FMT_DATA_DESC, addr, bytes);
			want(rig, addr, bytes);
		}
		link = next;
		next += 16 + 8 * below(rig, 100);
	}
	return start;
}

static u64 build(struct rig *rig, bool sgl)
{
	rig->bytes = 0;
	rig->nr_wanted = 0;
	return sgl ? build_sgl(rig) : build_prps(rig);
}

static u16 walk(struct rig *rig, bool sgl, unsigned int access)
{
	rig->lookups = 0;
	lpns_buffer_init(&rig->buf, rig->vecs, MAX_VECS);
	return (sgl ? lpns_map_sgl : lpns_map_prps)(&rig->bus, &rig->dptr, rig->bytes, access,
						    &rig->buf);
}

static void check_well_formed(struct kunit *test, bool sgl)
{
	struct rig *rig = test->priv;
	unsigned int round, i;

	for (round = 0; round < ROUNDS; round++) {
		build(rig, sgl);
		KUNIT_ASSERT_EQ_MSG(test, walk(rig, sgl, LPNS_DMA_READ), 0, "round %u", round);
		KUNIT_ASSERT_EQ_MSG(test, rig->buf.nr, rig->nr_wanted, "round %u", round);
		for (i = 0; i < rig->nr_wanted; i++) {
			const struct bio_vec *vec = &rig->vecs[i];
			u64 addr = rig->wanted[i].addr;

			if (vec->bv_page != guest_page(&rig->bus, addr, 0) ||
			    vec->bv_offset != offset_in_page(addr) ||
			    vec->bv_len != rig->wanted[i].bytes || addr < rig->buf.first ||
			    addr + vec->bv_len - 1 > rig->buf.last)
				KUNIT_FAIL_AND_ABORT(test, "round %u, entry %u", round, i);
		}
	}
}

/*
 * Returns a qword to corrupt a list with: noise, a pointer into the list or to a page, or the
 * length and type of a small descriptor.
 */
static u64 damage(struct rig *rig, u64 list)
{
	switch (below(rig, 4)) {
	case 0:
		return (u64)prandom_u32_state(&rig->random) << below(rig, 33);
	case 1:
		return list + 8 * below(rig, 4);
	case 2:
		return GUEST_BASE + below(rig, GUEST_PAGES + 1) * PAGE_SIZE;
	default:
		return (u64)below(rig, 5) << 60 | 8 * below(rig, 8);
	}
}

static void check_damaged(struct kunit *test, bool sgl)
{
	unsigned int round, i, refused = 0;
	struct rig *rig = test->priv;

	for (round = 0; round < ROUNDS; round++) {
		u64 list = build(rig, sgl);
		u32 bytes = 0;

		for (i = below(rig, 4); i; i--)
			poke(rig, list + 8 * below(rig, 1 << below(rig, 8)), damage(rig, list));
		if (!below(rig, 8))
			rig->dptr.prp2 = cpu_to_le64(damage(rig, list));

		i = walk(rig, sgl, LPNS_DMA_WRITE | LPNS_DMA_MAY_SLEEP);
		KUNIT_ASSERT_LE(test, rig->lookups, MAX_VECS + 2 * LPNS_MAX_SGL_DESCS);
		KUNIT_ASSERT_NE(test, i, LPNS_SC_NOT_PINNED);
		if (i) {
			refused++;
			continue;
		}
		for (i = 0; i < rig->buf.nr; bytes += rig->vecs[i++].bv_len)
			if (IS_ERR(rig->vecs[i].bv_page) || !rig->vecs[i].bv_len ||
			    rig->vecs[i].bv_offset + rig->vecs[i].bv_len > PAGE_SIZE)
				KUNIT_FAIL_AND_ABORT(test, "round %u, entry %u", round, i);
		KUNIT_ASSERT_EQ_MSG(test, bytes, rig->bytes, "round %u", round);
	}
	KUNIT_EXPECT_GT(test, refused, ROUNDS / 20);
	KUNIT_EXPECT_LT(test, refused, ROUNDS);
}

static void well_formed_prps(struct kunit *test)
{
	check_well_formed(test, false);
}

static void well_formed_sgls(struct kunit *test)
{
	check_well_formed(test, true);
}

static void damaged_prps(struct kunit *test)
{
	check_damaged(test, false);
}

static void damaged_sgls(struct kunit *test)
{
	check_damaged(test, true);
}

static void a_page_not_yet_pinned_asks_for_a_retry(struct kunit *test)
{
	struct rig *rig = test->priv;

	rig->bytes = 512;
	KUNIT_EXPECT_EQ(test, walk(rig, false, LPNS_DMA_READ), LPNS_SC_NOT_PINNED);
	KUNIT_EXPECT_EQ(test, walk(rig, false, LPNS_DMA_READ | LPNS_DMA_MAY_SLEEP),
			NVME_SC_DATA_XFER_ERROR);
}

static void a_full_table_is_an_error(struct kunit *test)
{
	struct rig *rig = test->priv;

	put_descriptor(rig, 0, NVME_SGL_FMT_DATA_DESC, GUEST_BASE + 1, 2 * PAGE_SIZE);
	lpns_buffer_init(&rig->buf, rig->vecs, 2);
	KUNIT_EXPECT_EQ(test, lpns_map_sgl(&rig->bus, &rig->dptr, 2 * PAGE_SIZE, 0, &rig->buf),
			NVME_SC_SGL_INVALID_COUNT);
	KUNIT_EXPECT_NULL(test, rig->vecs[2].bv_page);
}

static struct kunit_case dptr_cases[] = {
	KUNIT_CASE(well_formed_prps),
	KUNIT_CASE(well_formed_sgls),
	KUNIT_CASE(damaged_prps),
	KUNIT_CASE(damaged_sgls),
	KUNIT_CASE(a_page_not_yet_pinned_asks_for_a_retry),
	KUNIT_CASE(a_full_table_is_an_error),
	{}
};

static struct kunit_suite dptr_suite = {
	.name = "lpns-dptr",
	.init = make_rig,
	.test_cases = dptr_cases,
};

kunit_test_suite(dptr_suite);
