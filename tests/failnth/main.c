// SPDX-License-Identifier: GPL-2.0
/*
 * Fail each allocation of an operation in turn, and print how many there were.
 *
 *	lpns-failnth write <file> <value> <file that undoes it> <value>
 *	lpns-failnth open <controller UUID>
 *	lpns-failnth insmod <lpns.ko>
 */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "../../tools/driver/vfio.h"

static int counter;

static int open_or_end(const char *path, int flags)
{
	int fd = open(path, flags);

	if (fd < 0)
		err(EXIT_FAILURE, "%s", path);
	return fd;
}

static void arm(unsigned int nth)
{
	char number[16];

	if (pwrite(counter, number, sprintf(number, "%u", nth), 0) < 0)
		err(EXIT_FAILURE, "fail-nth");
}

/* Returns whether the allocation was reached. */
static bool disarm(void)
{
	char left[16] = "";

	if (pread(counter, left, sizeof(left) - 1, 0) < 0)
		err(EXIT_FAILURE, "fail-nth");
	arm(0);
	return !atoi(left);
}

static void undo(const char *path, const char *value)
{
	int fd = open_or_end(path, O_WRONLY);

	if (write(fd, value, strlen(value)) < 0 || close(fd))
		err(EXIT_FAILURE, "%s", path);
}

/* Tries the operation once, and undoes it if it succeeded. Returns whether it succeeded. */
static bool attempt(char **words, const struct vdev *vdev, unsigned int nth, bool *reached)
{
	bool writes = !strcmp(words[0], "write"), opens = !strcmp(words[0], "open");
	int fd = opens ? vdev->group : open_or_end(words[1], writes ? O_WRONLY : O_RDONLY);
	long result;

	arm(nth);
	if (opens)
		result = ioctl(fd, VFIO_GROUP_GET_DEVICE_FD, words[1]);
	else if (writes)
		result = write(fd, words[2], strlen(words[2]));
	else
		result = syscall(SYS_finit_module, fd, "", 0);
	*reached = disarm();

	close(opens ? result : fd);
	if (result >= 0 && writes)
		undo(words[3], words[4]);
	else if (result >= 0 && !opens && syscall(SYS_delete_module, "lpns", 0))
		err(EXIT_FAILURE, "rmmod");
	return result >= 0;
}

int main(int argc, char **argv)
{
	unsigned int nth = 0, failures = 0;
	bool reached = true, done = false;
	struct vdev vdev;

	if (argc != (argc > 1 && !strcmp(argv[1], "write") ? 6 : 3))
		errx(2, "usage: write <file> <value> <file> <value> | open <UUID> | insmod <module>");
	counter = open_or_end("/proc/thread-self/fail-nth", O_RDWR);
	if (!strcmp(argv[1], "open")) {
		vdev_open(&vdev, argv[2]);
		close(vdev.fd);
	}
	while (reached) {
		done = attempt(argv + 1, &vdev, ++nth, &reached);
		failures += !done;
	}
	if (!done)
		errx(EXIT_FAILURE, "it failed with no allocation failing");
	printf("%u %u\n", nth - 1, failures);
	return EXIT_SUCCESS;
}
