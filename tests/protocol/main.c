// SPDX-License-Identifier: GPL-2.0
/* lpns-protocol: lists the protocol tests, or runs one of them on a controller. */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>

#include "harness.h"

/* The linker gathers what TEST() defines. */
extern const struct test __start_tests[], __stop_tests[];

static void run(const struct test *test, const char *uuid, const char *spare_device)
{
	static struct fixture f;

	f.uuid = uuid;
	f.spare_device = spare_device;
	f.vdev = &f.ctrl.vdev;
	ctrl_open(&f.ctrl, uuid);
	ctrl_enable(&f.ctrl, 32);
	f.data = dma_alloc(f.vdev, MAX_BYTES + 4 * PAGE_BYTES);
	f.list = dma_alloc(f.vdev, 4 * PAGE_BYTES);
	test->run(&f);
}

int main(int argc, char **argv)
{
	bool list = argc == 2 && !strcmp(argv[1], "--list");

	if (!list && argc != 4)
		errx(2, "usage: --list | <test> <controller UUID> <spare device>");

	for (const struct test *test = __start_tests; test < __stop_tests; test++) {
		if (list) {
			puts(test->name);
		} else if (!strcmp(test->name, argv[1])) {
			run(test, argv[2], argv[3]);
			return EXIT_SUCCESS;
		}
	}
	if (!list)
		errx(2, "there is no test %s", argv[1]);
	return EXIT_SUCCESS;
}
