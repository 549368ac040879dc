// SPDX-License-Identifier: GPL-2.0
/*
 * Fuzzes the PRP and SGL walkers. A walk that succeeds must yield exactly the length of the
 * transfer, in pages that allow its direction.
 */
#include "../../drivers/lpns/nvme/state.h"
#include "guest.h"

void run_poller_for_waiter(void)
{
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t bytes)
{
	static const struct lpns_bus_ops ops = { .page = guest_page };
	struct input input = { data, bytes };
	u8 flags = take(&input, 1);
	unsigned int access = flags & 1 ? LPNS_DMA_WRITE : LPNS_DMA_READ;
	unsigned int room = flags & 2 ? LPNS_TABLE_VECS : LPNS_INLINE_VECS;
	u32 length = take(&input, 3) % LPNS_MAX_XFER_BYTES + 1;
	struct bio_vec *vecs = malloc(room * sizeof(*vecs));
	struct lpns_bus bus = { &ops };
	union nvme_data_ptr dptr;
	struct lpns_buffer buf;

	guest_start();
	dptr.prp1 = guest_address(&input);
	dptr.prp2 = flags & 4 ? take(&input, 8) : guest_address(&input);
	/* Each record repeats a pair of words, which may be two PRPs or one descriptor. */
	while (input.left) {
		u64 at = guest_address(&input), words[2];

		words[0] = guest_address(&input);
		words[1] = take(&input, 8);
		for (int times = take(&input, 1); times >= 0; times--, at += sizeof(words))
			guest_write(at, words, sizeof(words));
	}

	for (int may_sleep = 0; may_sleep <= LPNS_DMA_MAY_SLEEP; may_sleep += LPNS_DMA_MAY_SLEEP) {
		u16 status;

		lpns_buffer_init(&buf, vecs, room);
		status = (flags & 4 ? lpns_map_sgl : lpns_map_prps)(&bus, &dptr, length,
								    access | may_sleep, &buf);
		assert(!may_sleep || status != LPNS_SC_NOT_PINNED);
		if (!status)
			guest_check(buf.vecs, buf.nr, length, access);
	}
	guest_finish();
	free(vecs);
	return 0;
}
