// SPDX-License-Identifier: GPL-2.0
/* Copies the data that an admin command returns into the guest's buffer. */
#include "../migration/migration.h"
#include "dptr.h"
#include "private.h"

/*
 * Fill the @bytes of the current admin command's buffer: first with ctrl->admin.page from @offset
 * up to @available, then with zeroes. May sleep. Returns an NVMe status or LPNS_SC_NO_MEMORY.
 */
u16 lpns_admin_reply(struct lpns_nvme *ctrl, u32 offset, u32 available, u32 bytes)
{
	struct lpns_admin *admin = &ctrl->admin;
	struct lpns_buffer buf;
	u16 status;

	lpns_buffer_init(&buf, admin->vecs, ARRAY_SIZE(admin->vecs));
	status = lpns_map_prps(ctrl->bus, &admin->cmd.common.dptr, bytes,
			       LPNS_DMA_WRITE | LPNS_DMA_MAY_SLEEP, &buf);
	if (status)
		return status;
	lpns_buffer_write(&buf, admin->page + offset, available - offset);
	if (ctrl->reporting)
		lpns_written_by_reply(ctrl, &buf, bytes);
	return NVME_SC_SUCCESS;
}
