# SPDX-License-Identifier: GPL-2.0
# "make help" prints the lines that start with two hashes.
##make [KDIR=...]    lpns.ko and dm-lpns.ko for a kernel (default: the running one), and the tools
##make demo          two KVM guests on one SSD, in an emulated host
##make check         the simulator's and the tools' tests, with no emulator
##make test          every test, in the emulated host; TESTS="-k name" picks some
##make test-tree TREE=FOLDER
##                   builds and boots the kernel whose source is in FOLDER, and runs a short set
##make lint          the linters and type checkers
##make docs          the manual, in build/html
##make install       the tools, and the module through DKMS; DESTDIR and PREFIX as usual
##make deb           the same as two Debian packages, in build/deb
##make bench         lpns beside its peers, in the emulated host; or with SSD=/dev/... here
##make bench-NAME    the one benchmark tests/bench/NAME.py
##make bench-flash   latency targets beside writers, on a model of flash
##make compile_commands.json
##                   the compiler's options for each file, for clangd and other editors
##make clean         removes all that was built
##
##CONFIG_LPNS_UPI=n, CONFIG_LPNS_MIGRATION=n and CONFIG_LPNS_PROFILE=n leave parts out of the
##module that "make" builds. DKMS builds all of it.
##Documentation/internals/testing.rst has the long tests. All but "make" and "make install" install
##the Debian packages that they need.

VERSION := $(file <VERSION)
KDIR ?= /lib/modules/$(shell uname -r)/build
PYTHON := /usr/bin/python3
# Emulated hosts that run at once. Each wants a core and up to 4 GiB.
TEST_JOBS ?= 2

CFLAGS ?= -O2 -g
TOOL_CFLAGS = -std=gnu11 -D_GNU_SOURCE -Wall -Wextra -Wshadow -Wmissing-prototypes -Iinclude \
	$(shell pkg-config --cflags json-c)
TOOL_LIBS = $(shell pkg-config --libs json-c) -lm -lz

objects = $(addprefix build/obj/,$(subst .c,.o,$(wildcard $(addsuffix /*.c,$(1)))))

.PHONY: all module tools test-tools demo check mixes test test-kernels test-parallel test-newest test-iommufd \
	test-kcsan cross-arm64 build-oldest test-arm64 test-cloud test-install power-cuts \
	migrations interruptions rogue allocations soak soak-debug soak-kcsan coverage bench lint docs clean \
	guarantee-mixes test-tree help compile_commands.json
all: module tools

module:
	@test -d $(KDIR) || { echo "$(KDIR) is missing: install the kernel's headers, or set KDIR" >&2; exit 1; }
	$(MAKE) -C $(KDIR) M=$(CURDIR) modules

tools: tools/lpnsctl tools/lpns-load tools/lpns-sim
TENANTS := $(addprefix build/lpns-,protocol scribe rogue failnth migrate)
test-tools: tools $(TENANTS) build/lpns-cuts build/model.so build/lpns-load-static \
	build/lpns-witness build/plugin.so

VERSIONED := $(patsubst %,build/obj/tools/%.o,ctl/doctor ctl/main load/options sim/options)
$(VERSIONED): TOOL_CFLAGS += -DLPNS_VERSION='"$(VERSION)"'
$(VERSIONED): VERSION

# What lpns-load itself spends on a command is part of every figure.
$(call objects,tools/load tools/driver tools/lib): TOOL_CFLAGS += -flto
tools/lpns-load: $(call objects,tools/load tools/driver tools/lib)
	$(CC) $(LDFLAGS) -o $@ $^ $(TOOL_LIBS) -luring

build/lpns-load-static: $(call objects,tools/load tools/driver tools/lib)
	$(CC) $(LDFLAGS) -static -o $@ $^ $(TOOL_LIBS) -luring

build/lpns-witness: $(call objects,tests/witness)
	$(CC) $(LDFLAGS) -static -o $@ $^ -pthread

# The module's pure sources, built for user space.
pure = $(patsubst %,build/obj/drivers/lpns/$(1)/%.o,$(2))
QOS := $(call pure,qos,admission allowance arbiter bucket calculus cost feedback goal governor \
	guarantee host_load model room settings target)
SPACE := $(call pure,qos,settings) $(call pure,upi,geometry map segment space stream utility victim)
METADATA := $(call pure,upi,checkpoint header ring summary)
LOADER := $(METADATA) $(call pure,upi,identify load load_header load_maps load_v1 loader replay \
	segment_table)
DIAGNOSIS := $(call pure,qos,diagnosis)
KERNEL_HEADERS := $(patsubst %,build/shim/linux/%.h,bitops crc32 gcd kernel list math math64 minmax \
	sched slab string time64)
SHIM_CFLAGS := -Ibuild/shim -include tools/shim/kernel.h -Wno-shadow -Wno-sign-compare
SHIMMED := $(QOS) $(SPACE) $(LOADER) $(DIAGNOSIS) $(call objects,tools/sim tools/ctl tests/cuts)
$(SHIMMED): TOOL_CFLAGS += $(SHIM_CFLAGS)
$(SHIMMED): | $(KERNEL_HEADERS)
$(KERNEL_HEADERS):
	@mkdir -p $(@D) && touch $@

tools/lpns-sim: $(QOS) $(SPACE) $(METADATA) $(call objects,tools/sim tools/lib)
	$(CC) $(LDFLAGS) -o $@ $^ $(TOOL_LIBS)

$(call objects,tools/ctl): TOOL_CFLAGS += -Wno-unused-parameter -Wno-missing-field-initializers
tools/lpnsctl: $(DIAGNOSIS) $(call pure,qos,room) $(SPACE) $(LOADER) $(call objects,tools/ctl tools/lib)
	$(CC) $(LDFLAGS) -o $@ $^ $(TOOL_LIBS) -lblkid -ldevmapper -luring -luuid

$(call objects,tests/cuts): TOOL_CFLAGS += -Wno-unused-parameter
build/lpns-cuts: $(SPACE) $(LOADER) $(call objects,tests/cuts) build/obj/tools/ctl/writer.o
	$(CC) $(LDFLAGS) -o $@ $^ -lz

.SECONDEXPANSION:
$(TENANTS): build/lpns-%: $$(call objects,tests/$$* tools/driver)
	$(CC) $(LDFLAGS) -o $@ $^ -pthread

$(call objects,tests/model tests/bench/plugin): TOOL_CFLAGS += -fPIC
$(call objects,tests/bench/plugin): TOOL_CFLAGS += -Wno-unused-parameter
build/model.so: $(call objects,tests/model)
build/plugin.so: $(call objects,tests/bench/plugin)
build/model.so build/plugin.so:
	$(CC) $(LDFLAGS) -shared -o $@ $^ -pthread

build/obj/%.o: %.c
	@mkdir -p $(@D)
	$(CC) $(TOOL_CFLAGS) $(CPPFLAGS) $(CFLAGS) -MMD -MP -c -o $@ $<

-include $(wildcard build/obj/*/*/*.d build/obj/*/*/*/*.d)

demo:
	@scripts/deps.sh demo
	@$(MAKE) -s build/model.so
	@$(PYTHON) scripts/demo.py

CHECKS := config sim sim_flash sim_guarantees sim_presets sim_waits trace upi_offline
check:
	@scripts/deps.sh check
	@$(MAKE) -s -j$(shell nproc) tools build/lpns-cuts
	@$(PYTHON) -m pytest -q -n auto -k "not packages" $(CHECKS:%=tests/system/test_%.py) $(TESTS)

MIXES ?= 10000 1000
mixes:
	@scripts/deps.sh check
	@$(MAKE) -s -j$(shell nproc) tools
	@PYTHONPATH=scripts $(PYTHON) tests/system/mixes.py $(MIXES)

guarantee-mixes:
	@scripts/deps.sh check
	@$(MAKE) -s -j$(shell nproc) tools
	@PYTHONPATH=scripts $(PYTHON) tests/system/guarantee_mixes.py $(MIXES)

test:
	@scripts/deps.sh test
	@$(MAKE) -s -j$(shell nproc) test-tools
	@$(PYTHON) -m pytest -n $(TEST_JOBS) --dist loadgroup $(TESTS)

test-kernels:
	@LPNS_ALL_KERNELS=1 $(MAKE) -s test

test-kcsan:
	@LPNS_KERNEL=kcsan $(MAKE) -s test-parallel

test-parallel:
	@LPNS_PARALLEL=1 $(MAKE) -s test TEST_JOBS=1

test-newest test-iommufd: test-%:
	@LPNS_KERNEL=$* $(MAKE) -s test

# Each tree is another kernel, so nothing that was built for the last one is of use.
test-tree:
	@scripts/deps.sh lint
	rm -rf build/tree
	@LPNS_TREE=$(abspath $(TREE)) LPNS_KERNEL=tree $(MAKE) -s test

# Warnings appear only when a file is compiled, so start from nothing.
cross-arm64 build-oldest: kernel = $(lastword $(subst -, ,$@))
cross-arm64 build-oldest:
	@scripts/deps.sh build
	rm -rf build/$(kernel)
	scripts/build-module.sh $(kernel) W=1 KCFLAGS=-Werror

test-arm64:
	@scripts/deps.sh test
	@$(MAKE) -s -j$(shell nproc) test-tools
	@$(PYTHON) -m pytest tests/arm64 $(TESTS)

test-cloud:
	@scripts/deps.sh cloud
	@$(MAKE) -s -j$(shell nproc) test-tools
	@$(PYTHON) -m pytest -s tests/cloud $(TESTS)

test-install:
	@scripts/deps.sh install
	@$(PYTHON) -m pytest -s tests/install $(TESTS)

# The long forms of tests that "make test" runs briefly.
long = @LPNS_ALL_KERNELS=1 $(1) $(MAKE) -s test TEST_JOBS=0 TESTS="-s -k '$(2)'"
power-cuts:
	$(call long,LPNS_POWER_CUTS=600,power_cuts and 6.12)
migrations:
	$(call long,LPNS_MIGRATIONS=20,test_migration_guest and 6.12 and not mixed)
interruptions:
	$(call long,LPNS_INTERRUPTION_SEEDS=40,test_interruptions and 6.12)
rogue:
	$(call long,LPNS_ROGUE_OPERATIONS=1000000,malformed and debug)
allocations:
	$(call long,LPNS_ALL_ALLOCATIONS=1,each_allocation)
soak:
	$(call long,LPNS_SOAK_SECONDS=1800,test_soak and 6.12)
soak-debug:
	$(call long,LPNS_SOAK_SECONDS=1800 LPNS_PARALLEL=1,test_soak and debug)
soak-kcsan:
	$(call long,LPNS_SOAK_SECONDS=1800 LPNS_PARALLEL=1,test_soak and kcsan)

coverage:
	rm -rf build/coverage/hosts
	$(call long,LPNS_BUILD=$(CURDIR)/build/coverage LPNS_COVERAGE=y,debug)
	@$(PYTHON) scripts/coverage.py

bench: bench-compare
# A tests/bench/flash.py would hide tests/system/flash.py from the other benchmarks.
bench-flash: bench-on-flash ;
bench-%: export LPNS_SSD = $(SSD)
bench-%:
	@scripts/deps.sh bench
	@$(MAKE) -s test-tools
	@PYTHONPATH=scripts:tests/system $(PYTHON) tests/bench/$(subst -,_,$*).py

lint:
	@scripts/deps.sh lint
	@scripts/lint.sh

docs:
	@scripts/deps.sh docs
	$(PYTHON) -m sphinx -q -W -b html Documentation build/html

help:
	@sed -n 's/^##//p' Makefile

# The module is built for a cached kernel in a tree of links, whose paths are then made the real ones.
compile_commands.json:
	@scripts/deps.sh editor
	rm -rf build/editor
	LPNS_BUILD=$(CURDIR)/build/editor bear --output $@ -- sh -c \
		'scripts/build-module.sh 6.12 LPNS_EXTRA_RULES= && $(MAKE) -s -B test-tools'
	sed -i -E 's,build/editor/6.12/(drivers|include|tests|tools)/,\1/,g' $@

include packaging/install.mk
# The packages are built without the tests.
-include tests/fuzz/fuzz.mk

clean:
	rm -rf build tools/lpnsctl tools/lpns-load tools/lpns-sim Module.symvers modules.order \
		probed.h compile_commands.json
	find . -name .git -prune -o -type f \( -name '*.o' -o -name '*.ko' -o -name '*.mod' \
		-o -name '*.mod.c' -o -name '.*.cmd' \) -exec rm {} +
