// SPDX-License-Identifier: GPL-2.0
/*
 * A module for a guest of the tests, which makes Linux do without shadow doorbells as Windows and
 * FreeBSD do. It spoils the Doorbell Buffer Config command, so the controller refuses it, and the
 * NVMe driver then writes every doorbell to its register. Load it between nvme-core and nvme.
 */
#include <linux/kprobes.h>
#include <linux/module.h>
#include <linux/nvme.h>

static int spoil_command(struct kprobe *probe, struct pt_regs *regs)
{
	struct nvme_command *cmd = (void *)regs_get_kernel_argument(regs, 1);

	if (cmd->common.opcode == nvme_admin_dbbuf)
		cmd->common.opcode = nvme_admin_vendor_start;
	return 0;
}

static struct kprobe probe = {
	.symbol_name = "nvme_submit_sync_cmd",
	.pre_handler = spoil_command,
};

static int __init noshadow_init(void)
{
	return register_kprobe(&probe);
}
module_init(noshadow_init);

static void __exit noshadow_exit(void)
{
	unregister_kprobe(&probe);
}
module_exit(noshadow_exit);

MODULE_DESCRIPTION("Keeps the NVMe driver from using shadow doorbells");
MODULE_LICENSE("GPL");
