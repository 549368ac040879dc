# SPDX-License-Identifier: GPL-2.0
#
#   make [KDIR=...]   lpns.ko for a kernel (default: the running one), and the tools
#   make demo         two KVM guests on one SSD, in an emulated host
#   make test         every test, in the emulated host; TESTS="-k name" picks some
#   make bench-NAME   the benchmark tests/bench/NAME.py, in the emulated host
#   make lint         the linters and type checkers
#   make docs         the manual, in build/html
#
# All but the first install the Debian packages that they need.

KDIR ?= /lib/modules/$(shell uname -r)/build
PYTHON := /usr/bin/python3
# Emulated hosts that run at once. Each wants a core and up to 4 GiB.
TEST_JOBS ?= 2

CFLAGS ?= -O2 -g
TOOL_CFLAGS = -std=gnu11 -D_GNU_SOURCE -Wall -Wextra -Wshadow -Wmissing-prototypes \
	$(shell pkg-config --cflags json-c)
TOOL_LIBS = $(shell pkg-config --libs json-c) -lm

objects = $(patsubst %.c,build/obj/%.o,$(wildcard $(addsuffix /*.c,$(1))))

.PHONY: all module tools test-tools demo test lint docs clean
all: module tools

module:
	@test -d $(KDIR) || { echo "$(KDIR) is missing: install the kernel's headers, or set KDIR" >&2; exit 1; }
	$(MAKE) -C $(KDIR) M=$(CURDIR) modules

tools: tools/lpns-load tools/lpns-sim
test-tools: tools build/lpns-protocol build/model.so

tools/lpns-load: $(call objects,tools/load tools/driver tools/lib)
	$(CC) $(LDFLAGS) -o $@ $^ $(TOOL_LIBS)

POLICY := $(patsubst %,build/obj/drivers/lpns/qos/%.o,arbiter bucket calculus feedback governor)
$(POLICY) $(call objects,tools/sim): TOOL_CFLAGS += -Itools/sim/shim -include tools/sim/shim/kernel.h \
	-Wno-shadow -Wno-sign-compare
tools/lpns-sim: $(POLICY) $(call objects,tools/sim tools/lib)
	$(CC) $(LDFLAGS) -o $@ $^ $(TOOL_LIBS)

build/lpns-protocol: $(call objects,tests/protocol tools/driver)
	$(CC) $(LDFLAGS) -o $@ $^ -pthread

$(call objects,tests/model): TOOL_CFLAGS += -fPIC
build/model.so: $(call objects,tests/model)
	$(CC) $(LDFLAGS) -shared -o $@ $^ -pthread

build/obj/%.o: %.c
	@mkdir -p $(@D)
	$(CC) $(TOOL_CFLAGS) $(CPPFLAGS) $(CFLAGS) -MMD -MP -c -o $@ $<

-include $(wildcard build/obj/*/*/*.d build/obj/*/*/*/*.d)

demo:
	@scripts/deps.sh demo
	@$(PYTHON) scripts/demo.py

test:
	@scripts/deps.sh test
	@$(MAKE) -s test-tools
	@$(PYTHON) -m pytest -n $(TEST_JOBS) --dist loadgroup $(TESTS)

bench-%:
	@scripts/deps.sh bench
	@$(MAKE) -s test-tools
	@PYTHONPATH=scripts:tests/model $(PYTHON) tests/bench/$*.py

lint:
	@scripts/deps.sh lint
	@scripts/lint.sh

docs:
	@scripts/deps.sh docs
	$(PYTHON) -m sphinx -q -W -b html Documentation build/html

clean:
	rm -rf build tools/lpns-load tools/lpns-sim Module.symvers modules.order
	find . -name .git -prune -o -type f \( -name '*.o' -o -name '*.ko' -o -name '*.mod' \
		-o -name '*.mod.c' -o -name '.*.cmd' \) -exec rm {} +
