/* SPDX-License-Identifier: GPL-2.0 */
/* Carrying out an I/O in the slices that the throttle admits. */
#ifndef LPNS_SCHED_SLICE_H
#define LPNS_SCHED_SLICE_H

#include "../io.h"

u32 lpns_slice_discard_bytes(const struct lpns_io *io);
void lpns_slice_begin(struct lpns_io *io);
bool lpns_slice_end(struct lpns_io *io);

/* Whether what the throttle has admitted of @io is anything other than the whole of it. */
static inline bool lpns_io_is_sliced(const struct lpns_io *io)
{
	return io->job.slice_bytes != io->bytes;
}

#endif /* LPNS_SCHED_SLICE_H */
