# SPDX-License-Identifier: GPL-2.0

ccflags-y := -I$(src)/include -include $(obj)/probed.h -include $(src)/include/lpns/compat.h
ccflags-y += -DLPNS_VERSION=\"$(strip $(file <$(src)/VERSION))\"

# The options of Kconfig, for a build outside the kernel's tree: make CONFIG_LPNS_UPI=n
lpns-options := CONFIG_LPNS_UPI CONFIG_LPNS_MIGRATION CONFIG_LPNS_PROFILE
ifndef CONFIG_LPNS
CONFIG_LPNS := m
CONFIG_LPNS_DM ?= $(if $(CONFIG_BLK_DEV_DM),m)
$(foreach option,$(lpns-options),$(eval $(option) ?= y))
ccflags-y += $(foreach option,$(lpns-options),$(if $(filter y,$($(option))),-D$(option)=1))
endif

# For kernels that have gcov: make LPNS_COVERAGE=y
GCOV_PROFILE := $(LPNS_COVERAGE)

obj-$(CONFIG_LPNS) := lpns.o
lpns-objects = $(patsubst %,drivers/lpns/$(1)/%.o,$(2))

lpns-y := drivers/lpns/main.o
lpns-y += $(call lpns-objects,core,datapath guarantee member name namespace own_io pool \
	qos_set tenant)
lpns-y += $(call lpns-objects,vfio,config device doorbell_page irq memory region unmap)
lpns-y += $(call lpns-objects,nvme,admin aer aside ctrl doorbell dptr event features \
	format health identify io irq log ns pause queue regs reply request ring)
lpns-y += $(call lpns-objects,qos,admission allowance arbiter backlog binding bucket calculus \
	cost detector diagnosis feedback goal governor guarantee host_load misses model room \
	settings target)
lpns-y += $(call lpns-objects,sched,accounting cgroups isolation monitor probe scheduler \
	scout slice throttle trace)
lpns-y += $(call lpns-objects,host,backing bounce claim hwq image_lock multipath multistep \
	poller poller_group port request_cache split stack)
lpns-y += $(call lpns-objects,sysfs,cgroups class debugfs hwq member monitor namespace parse \
	pool qos_set refusal room stats tenant throttle)
lpns-$(CONFIG_LPNS_UPI) += $(call lpns-objects,upi,checkpoint collector discard extent \
	geometry header identify journal load load_header load_maps load_v1 loader map mapper \
	placement replay ring rmw segment segment_table space store store_state stream summary \
	sysfs sysfs_volume unit utility victim volume)
lpns-$(CONFIG_LPNS_MIGRATION) += $(call lpns-objects,migration,backup backup_device changes \
	copy delta dirty freeze guard lease load mark migration parser receive restore save send \
	session shed sysfs written)
lpns-$(CONFIG_LPNS_PROFILE) += $(call lpns-objects,profile,device instance instance_device \
	pci_function profile sysfs sysfs_pool wiper)
ifeq ($(CONFIG_LPNS_UPI),y)
lpns-$(CONFIG_LPNS_PROFILE) += drivers/lpns/profile/instance_volume.o
endif

obj-$(CONFIG_LPNS_DM) += dm-lpns.o
dm-lpns-y := $(call lpns-objects,dm,blockdev io scout target)

# The unit tests, for kernels that have KUnit: make LPNS_KUNIT=m
obj-$(LPNS_KUNIT) += lpns-kunit.o
lpns-kunit-y := $(addprefix tests/kunit/, module.o dptr_test.o detector_test.o binding_test.o \
	bucket_test.o arbiter_test.o calculus_test.o moderation_test.o spin_test.o utility_test.o \
	allowance_test.o goal_test.o target_test.o model_test.o feedback_test.o guarantee_test.o \
	diagnosis_test.o)

# The floor of the cost benchmark: make LPNS_FLOOR=m
obj-$(LPNS_FLOOR) += lpns-floor.o
lpns-floor-y := tests/bench/floor/floor.o

# The disk of the flash benchmark, for Linux 6.12: make LPNS_FLASH=m
obj-$(LPNS_FLASH) += lpns-flash.o
lpns-flash-y := tests/flash/disk.o tools/sim/nand.o

# Keeps a guest of the tests from using shadow doorbells: make LPNS_NOSHADOW=m
obj-$(LPNS_NOSHADOW) += lpns-noshadow.o
lpns-noshadow-y := tests/noshadow/noshadow.o

# probed.h holds the kernel's answers to the probes of include/lpns/probes.h. The compiler first runs
# with no probe, so that a compiler that does not work stops the build instead of answering no. The
# command names the kernel, so that a build for another kernel asks again.
lpns-probe = $(CC) $(NOSTDINC_FLAGS) $(LINUXINCLUDE) $(KBUILD_CPPFLAGS) $(KBUILD_CFLAGS) \
	-include $(srctree)/include/linux/compiler_types.h -DMODULE -DKBUILD_MODNAME='"lpns"' \
	-w -fsyntax-only -x c $<

quiet_cmd_lpns_probe = PROBE   $@
      cmd_lpns_probe = $(lpns-probe); { \
	echo '/* These are the answers of $(KERNELRELEASE), in $(abspath $(objtree)). */'; \
	for name in $$(sed -n 's/^.ifdef PROBE_//p' $<); do \
		if $(lpns-probe) -DPROBE_$$name 2>/dev/null; then \
			echo "$(pound)define LPNS_HAVE_$$name"; \
		fi; \
	done; } >$@

targets += probed.h
$(obj)/probed.h: $(src)/include/lpns/probes.h $(objtree)/include/generated/autoconf.h FORCE
	$(call if_changed,lpns_probe)

$(addprefix $(obj)/,$(lpns-y) $(dm-lpns-y) $(lpns-kunit-y) $(lpns-floor-y) $(lpns-flash-y) \
	$(lpns-noshadow-y)): $(obj)/probed.h

# The builds for the tests name scripts/precompile.mk here.
include $(LPNS_EXTRA_RULES)
