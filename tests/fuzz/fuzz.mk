# SPDX-License-Identifier: GPL-2.0
# libFuzzer programs, built from the product's own sources. "make fuzz-NAME" runs one.

FUZZERS := controller dptr stream upi config trace
FUZZ_SECONDS ?= 1200
FUZZ_CFLAGS := -std=gnu11 -D_GNU_SOURCE -O1 -g -Wall -Werror -Wno-c2x-extensions \
	-fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all -Iinclude -Ibuild/fuzz -Ibuild/shim \
	-DCONFIG_LPNS_MIGRATION -DIMAGE='"$(CURDIR)/build/fuzz/upi.img"'
FUZZ_HEADERS := $(patsubst %,build/fuzz/linux/%.h,bitfield bits bvec err mm mutex nospec siphash \
	timekeeping uuid wait)
FUZZ_SHIM := tests/fuzz/shim.h

.PHONY: fuzzers fuzz
fuzzers: $(addprefix build/fuzz/,$(FUZZERS))
fuzz: $(addprefix fuzz-,$(FUZZERS))

build/fuzz/controller build/fuzz/upi: tests/fuzz/heap.c
build/fuzz/controller: tests/fuzz/guest.c $(wildcard drivers/lpns/nvme/*.c) \
	$(patsubst %,drivers/lpns/migration/%.c,freeze load save written)
build/fuzz/dptr: tests/fuzz/guest.c drivers/lpns/nvme/dptr.c
build/fuzz/stream: drivers/lpns/migration/parser.c
build/fuzz/upi: $(patsubst build/obj/%.o,%.c,$(SPACE) $(LOADER)) build/fuzz/upi.img
build/fuzz/config: $(patsubst %,tools/ctl/%.c,config field file parse text value) \
	tools/lib/lines.c tools/lib/number.c
build/fuzz/config: FUZZ_SHIM := tools/shim/kernel.h
build/fuzz/trace: $(wildcard tools/lib/trace*.c) $(patsubst %,tools/lib/%.c,events fields lines)

$(addprefix build/fuzz/,$(FUZZERS)): build/fuzz/%: tests/fuzz/%.c \
		$(shell find drivers include tools tests/fuzz -name '*.h') \
		| $(KERNEL_HEADERS) $(FUZZ_HEADERS) build/fuzz/linux/nvme.h
	clang $(FUZZ_CFLAGS) -include $(FUZZ_SHIM) -o $@ $(filter %.c,$^) -luuid -lz

$(FUZZ_HEADERS):
	@mkdir -p $(@D) && touch $@

build/fuzz/linux/nvme.h:
	@mkdir -p $(@D)
	cp $$(scripts/kernel/prepare.sh 6.12)/usr/src/*-common/include/linux/nvme.h $@

build/fuzz/upi.img: $(sort $(wildcard tests/fixtures/upi-*.img.xz))
	@mkdir -p $(@D)
	xz -dc $^ >$@

# It is slow, so libFuzzer would long keep it to inputs too short for two edits.
fuzz-upi: FUZZ_OPTIONS := -len_control=10 -max_len=256

# Its corpus grows in build/fuzz/corpus, and a finding is left in build/fuzz.
fuzz-%:
	@scripts/deps.sh test
	@$(MAKE) -s build/fuzz/$* && mkdir -p build/fuzz/corpus/$*
	build/fuzz/$* -max_total_time=$(FUZZ_SECONDS) -timeout=25 $(FUZZ_OPTIONS) \
		-artifact_prefix=build/fuzz/$*- build/fuzz/corpus/$* $(wildcard tests/fuzz/seeds/$*)
