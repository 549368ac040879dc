# SPDX-License-Identifier: GPL-2.0

ccflags-y := -I$(src)/include -include $(src)/include/lpns/compat.h

# For kernels that have gcov: make LPNS_COVERAGE=y
GCOV_PROFILE := $(LPNS_COVERAGE)

obj-m := lpns.o
lpns-y := $(addprefix drivers/lpns/, \
	main.o parse.o pool.o pool_sysfs.o throttle_sysfs.o hwq_sysfs.o debugfs.o qos_set.o \
	tenant.o tenant_sysfs.o stats.o namespace.o \
	datapath.o meter.o gate.o scheduler.o isolation.o \
	placement.o placement_sysfs.o volume_sysfs.o pacer.o \
	$(addprefix vfio/, device.o region.o config.o irq.o memory.o unmap.o) \
	$(addprefix nvme/, ctrl.o pause.o regs.o queue.o doorbell.o irq.o request.o io.o dptr.o ns.o \
		admin.o identify.o features.o log.o event.o) \
	$(addprefix qos/, detector.o binding.o bucket.o arbiter.o calculus.o feedback.o \
		governor.o) \
	$(addprefix upi/, geometry.o map.o utility.o space.o stream.o segment.o victim.o identify.o load.o \
		census.o store.o volume.o unit.o log.o checkpoint.o reclaim.o mapper.o part.o \
		patch.o) \
	$(addprefix host/, backing.o stack.o hwq.o stock.o port.o piece.o bounce.o slow.o \
		poller.o crew.o))

# The unit tests, for kernels that have KUnit: make LPNS_KUNIT=m
obj-$(LPNS_KUNIT) += lpns-kunit.o
lpns-kunit-y := $(addprefix tests/kunit/, module.o dptr_test.o detector_test.o binding_test.o \
	bucket_test.o arbiter_test.o calculus_test.o utility_test.o)

# The floor of the cost benchmark: make LPNS_FLOOR=m
obj-$(LPNS_FLOOR) += lpns-floor.o
lpns-floor-y := tests/bench/floor/floor.o
