// SPDX-License-Identifier: GPL-2.0
/* Each way in which a guest takes its addresses back, after which no byte there may change. */
#include <linux/pci_regs.h>

#include "harness.h"

#define PATTERN		0xa5
#define NS_NOTICES	(1 << 8)
#define D0		0
#define D3HOT		3
#define HELD_COMMANDS	3

/* How long a slow driver takes between turning bus mastering on and resetting the controller. */
#define SLOW_DRIVER_MS	2500

static void set_bus_master(struct fixture *f, bool enabled)
{
	config_write(f->vdev, PCI_COMMAND, 2,
		     PCI_COMMAND_MEMORY | (enabled ? PCI_COMMAND_MASTER : 0));
}

static void set_power_state(struct fixture *f, __u16 state)
{
	config_write(f->vdev, find_capability(f, PCI_CAP_ID_PM) + PCI_PM_CTRL, 2, state);
}

static void check_disabled(struct fixture *f)
{
	CHECK_EQ(bar_read(f->vdev, NVME_REG_CSTS), 0);
	CHECK_EQ(bar_read(f->vdev, NVME_REG_CC), 0);
}

static void disable(struct fixture *f)
{
	ctrl_disable(&f->ctrl);
	check_disabled(f);
}

static void function_level_reset(struct fixture *f)
{
	config_write(f->vdev, find_capability(f, PCI_CAP_ID_EXP) + PCI_EXP_DEVCTL, 2,
		     PCI_EXP_DEVCTL_BCR_FLR);
	CHECK_EQ(config_read(f->vdev, PCI_COMMAND, 2), 0);
	CHECK_EQ(bar_read64(f->vdev, NVME_REG_ASQ), 0);
	check_disabled(f);
}

static void vfio_reset(struct fixture *f)
{
	vdev_reset(f->vdev);
	CHECK_EQ(bar_read(f->vdev, NVME_REG_AQA), 0);
	CHECK_EQ(sysfs_read(f, "stats/pinned_pages"), 0);
	check_disabled(f);
}

static void shut_down(struct fixture *f)
{
	ctrl_shut_down(&f->ctrl);
}

static void clear_bus_master(struct fixture *f)
{
	set_bus_master(f, false);
}

static void shut_down_without_bus_master(struct fixture *f)
{
	set_bus_master(f, false);
	ctrl_shut_down(&f->ctrl);
}

static void enter_d3(struct fixture *f)
{
	set_power_state(f, D3HOT);
}

/* Give the controller every kind of address, and every reason to write to them. */
static void give_addresses(struct fixture *f)
{
	ctrl_shadow_doorbells(&f->ctrl);
	CHECK_EQ(set_feature(f, NVME_FEAT_FID_IRQ_COALESCE, 0x0101), NVME_SC_SUCCESS);
	CHECK_EQ(set_feature(f, NVME_FEAT_FID_ASYNC_EVENT, NS_NOTICES), NVME_SC_SUCCESS);
	start_io(f, NO_VECTOR);
	request_event(f);
}

/* One read goes to the slow device and uses up the tokens, so the throttle holds the others. */
static void post_reads(struct fixture *f)
{
	sysfs_write(f, "qos/bps_rate", "1");
	post(&f->sq, transfer(f, nvme_cmd_read, NS_SLOW, 0, 4096));
	for (int i = 0; i < HELD_COMMANDS; i++)
		post(&f->sq, transfer(f, nvme_cmd_read, NS_PLAIN, 0, 8192));
}

static void start_reads(struct fixture *f)
{
	post_reads(f);
	CHECK(quiet(&f->cq));
}

struct reused {
	struct dma regions[8];
	size_t nr;
};

static void reuse(struct reused *reused, struct dma memory)
{
	memset(memory.ptr, PATTERN, memory.bytes);
	reused->regions[reused->nr++] = memory;
}

static void reuse_io_memory(struct fixture *f, struct reused *reused)
{
	reuse(reused, f->data);
	reuse(reused, f->cq.ring.mem);
	reuse(reused, f->sq.ring.mem);
}

static void reuse_all_memory(struct fixture *f, struct reused *reused)
{
	reuse_io_memory(f, reused);
	reuse(reused, f->ctrl.admin_cq.ring.mem);
	reuse(reused, f->ctrl.admin_sq.ring.mem);
	reuse(reused, f->ctrl.doorbells.shadow);
	reuse(reused, f->ctrl.doorbells.event_idx);
}

static void check_untouched(const struct reused *reused)
{
	for (size_t i = 0; i < reused->nr; i++)
		CHECK(all_bytes(reused->regions[i].ptr, reused->regions[i].bytes, PATTERN));
}

/* Linux too powers the function up and turns bus mastering on before it resets the controller. */
static void bind_new_driver(struct fixture *f, unsigned int delay_ms)
{
	set_bus_master(f, false);
	set_power_state(f, D0);
	set_bus_master(f, true);
	usleep(delay_ms * 1000);
	ctrl_disable(&f->ctrl);
	ctrl_enable(&f->ctrl, 32);
	CHECK_EQ(get_feature(f, NVME_FEAT_FID_IRQ_COALESCE, 0), 0);
	start_io(f, NO_VECTOR);
	CHECK_EQ(io(f, flush_command(NS_PLAIN)), NVME_SC_SUCCESS);
	CHECK(quiet(&f->cq));
}

static void check_taken_back(struct fixture *f, void (*take_back)(struct fixture *f))
{
	struct reused reused = {};

	give_addresses(f);
	start_reads(f);
	take_back(f);
	reuse_all_memory(f, &reused);

	sysfs_write(f, "qos/bps_rate", "0");
	sysfs_write(f, "remove_namespace", "2");
	usleep(SLOW_MS * 1000);
	check_untouched(&reused);
	bind_new_driver(f, take_back == clear_bus_master ? SLOW_DRIVER_MS : 100);
	check_untouched(&reused);
}

TEST(controller_reset_under_load_leaves_the_old_memory_alone)
{
	check_taken_back(f, disable);
}

TEST(function_level_reset_under_load_leaves_the_old_memory_alone)
{
	check_taken_back(f, function_level_reset);
}

TEST(vfio_reset_under_load_leaves_the_old_memory_alone)
{
	check_taken_back(f, vfio_reset);
}

TEST(shutdown_under_load_leaves_the_old_memory_alone)
{
	check_taken_back(f, shut_down);
}

TEST(shutdown_without_bus_mastering_ends_and_leaves_the_old_memory_alone)
{
	check_taken_back(f, shut_down_without_bus_master);
}

TEST(clearing_bus_mastering_under_load_leaves_the_old_memory_alone)
{
	check_taken_back(f, clear_bus_master);
}

TEST(d3_under_load_leaves_the_old_memory_alone)
{
	check_taken_back(f, enter_d3);
}

static void check_idle_taken_back(struct fixture *f, void (*take_back)(struct fixture *f))
{
	struct reused reused = {};

	give_addresses(f);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_PLAIN, 0, 4096)), NVME_SC_SUCCESS);
	take_back(f);
	reuse_all_memory(f, &reused);
	sysfs_write(f, "remove_namespace", "2");
	bind_new_driver(f, SLOW_DRIVER_MS);
	check_untouched(&reused);
}

TEST(bus_mastering_does_not_revive_a_controller_that_was_shut_down)
{
	check_idle_taken_back(f, shut_down);
}

TEST(bus_mastering_does_not_revive_an_idle_controller)
{
	check_idle_taken_back(f, clear_bus_master);
}

static struct dma queue_1_slots(struct dma page)
{
	return (struct dma){ .ptr = (__u32 *)page.ptr + 2, .bytes = 2 * sizeof(__u32) };
}

TEST(deleting_queues_under_load_leaves_their_memory_alone)
{
	struct reused reused = {};

	give_addresses(f);
	start_reads(f);
	CHECK_EQ(ADMIN(f, .opcode = nvme_admin_delete_sq, .cdw10 = 1), NVME_SC_SUCCESS);
	CHECK_EQ(ADMIN(f, .opcode = nvme_admin_delete_cq, .cdw10 = 1), NVME_SC_SUCCESS);
	reuse_io_memory(f, &reused);
	reuse(&reused, queue_1_slots(f->ctrl.doorbells.shadow));
	reuse(&reused, queue_1_slots(f->ctrl.doorbells.event_idx));

	sysfs_write(f, "qos/bps_rate", "0");
	ctrl_create_cq(&f->ctrl, &f->cq, 2, 16, NO_VECTOR);
	ctrl_create_sq(&f->ctrl, &f->sq, 2, 16, 2);
	CHECK_EQ(io(f, flush_command(NS_PLAIN)), NVME_SC_SUCCESS);
	wait_until_asleep(f);
	check_untouched(&reused);
}

TEST(new_shadow_doorbells_release_the_old_ones)
{
	struct doorbells old;
	struct reused reused = {};

	give_addresses(f);
	old = f->ctrl.doorbells;
	ctrl_shadow_doorbells(&f->ctrl);
	reuse(&reused, old.shadow);
	reuse(&reused, old.event_idx);
	CHECK_EQ(io(f, flush_command(NS_PLAIN)), NVME_SC_SUCCESS);
	wait_until_asleep(f);
	check_untouched(&reused);
}

/* The driver is the same afterwards, so it loses nothing once it has rung a doorbell. */
TEST(a_pause_of_bus_mastering_or_in_d3_loses_no_command)
{
	give_addresses(f);
	start_reads(f);
	set_bus_master(f, false);
	sysfs_write(f, "qos/bps_rate", "0");
	set_bus_master(f, true);
	CHECK(quiet(&f->cq));
	get_feature(f, NVME_FEAT_FID_IRQ_COALESCE, 0);
	for (int i = 0; i < 1 + HELD_COMMANDS; i++)
		CHECK_EQ(take(&f->cq).status >> 1, NVME_SC_SUCCESS);

	/* The poller is awake here, so only the pause can have made this doorbell trap. */
	set_power_state(f, D3HOT);
	set_power_state(f, D0);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_PLAIN, 0, 4096)), NVME_SC_SUCCESS);
}

TEST(acknowledging_a_completion_ends_a_pause_of_bus_mastering)
{
	give_addresses(f);
	post(&f->sq, flush_command(NS_PLAIN));
	for (int waited_ms = 0; cq_is_empty(&f->cq); waited_ms++) {
		CHECK(waited_ms < PATIENT_MS);
		usleep(1000);
	}
	wait_until_asleep(f);
	post_reads(f);
	set_bus_master(f, false);
	sysfs_write(f, "qos/bps_rate", "0");
	set_bus_master(f, true);
	for (int i = 0; i < 2 + HELD_COMMANDS; i++)
		CHECK_EQ(take(&f->cq).status >> 1, NVME_SC_SUCCESS);
}

TEST(power_states_that_are_not_offered_are_not_entered)
{
	__u32 control = find_capability(f, PCI_CAP_ID_PM) + PCI_PM_CTRL;

	for (__u16 state = D0 + 1; state < D3HOT; state++) {
		set_power_state(f, state);
		CHECK_EQ(config_read(f->vdev, control, 2) & PCI_PM_CTRL_STATE_MASK, D0);
	}
}
