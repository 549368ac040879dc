// SPDX-License-Identifier: GPL-2.0
/*
 * lpns-witness is process 1 of a guest that has nothing else, since a guest that mounts a shared
 * folder cannot migrate. It says on the console what it found on its disk, and then writes, zeroes
 * and verifies for ever. It says "verified" each time that it has read all of the disk. With
 * witness_once=1 on the kernel's command line, it then powers the guest off.
 */
#include <err.h>
#include <fcntl.h>
#include <glob.h>
#include <linux/fs.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/reboot.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "../../tools/lib/random.h"

#define DISK		"/dev/nvme0n1"
#define BLOCK_BYTES	4096
#define BLOCK_WORDS	(BLOCK_BYTES / sizeof(__u64))
#define RUN_BLOCKS	32
#define THREADS		4
#define CHANGES_A_PASS	8

/* A guest that never rests would leave the emulated host little time for migrating it. */
#define REST_US		400000

static int disk;
static __u64 blocks;
static __u64 *versions;		/* what each block holds; 0 for zeroes */
static pthread_barrier_t pass_done;

static void check_run(__u64 *buffer, __u64 first, __u64 nr)
{
	if (pread(disk, buffer, nr * BLOCK_BYTES, first * BLOCK_BYTES) != (long)nr * BLOCK_BYTES)
		err(EXIT_FAILURE, "FAILED to read block %llu", first);
	for (__u64 i = 0; i < nr * BLOCK_WORDS; i++)
		if (buffer[i] != versions[first + i / BLOCK_WORDS])
			errx(EXIT_FAILURE, "FAILED: block %llu has %#llx, not %#llx",
			     first + i / BLOCK_WORDS, buffer[i], versions[first + i / BLOCK_WORDS]);
}

static void write_run(__u64 *buffer, __u64 first, __u64 nr, __u64 *seed)
{
	for (__u64 i = 0; i < nr * BLOCK_WORDS; i++) {
		if (!(i % BLOCK_WORDS))
			versions[first + i / BLOCK_WORDS] = random_next(seed);
		buffer[i] = versions[first + i / BLOCK_WORDS];
	}
	if (pwrite(disk, buffer, nr * BLOCK_BYTES, first * BLOCK_BYTES) != (long)nr * BLOCK_BYTES)
		err(EXIT_FAILURE, "FAILED to write block %llu", first);
}

static void zero_block(__u64 block)
{
	__u64 range[] = { block * BLOCK_BYTES, BLOCK_BYTES };

	versions[block] = 0;
	if (ioctl(disk, BLKZEROOUT, range))
		err(EXIT_FAILURE, "FAILED to zero block %llu", block);
}

/* Each thread has a part of the disk to itself. */
static void *work(void *number)
{
	__u64 *buffer = aligned_alloc(BLOCK_BYTES, RUN_BLOCKS * BLOCK_BYTES);
	__u64 nr = blocks / THREADS, first = (long)number * nr, seed = first + 1;

	for (__u64 block = first; block < first + nr; block += RUN_BLOCKS)
		write_run(buffer, block, RUN_BLOCKS, &seed);
	for (unsigned int pass = 1;; pass++) {
		for (__u64 block = first; block < first + nr; block += RUN_BLOCKS)
			check_run(buffer, block, RUN_BLOCKS);
		if (pthread_barrier_wait(&pass_done))
			printf("verified %u\n", pass);
		if (pass > 1 && getenv("witness_once"))
			reboot(RB_POWER_OFF);
		usleep(random_next(&seed) % REST_US);
		for (int i = 0; i < CHANGES_A_PASS; i++) {
			__u64 block = first + random_next(&seed) % (nr - 1);

			if (i % 8)
				write_run(buffer, block, 1 + i % 2, &seed);
			else
				zero_block(block);
		}
	}
	return NULL;
}

static void open_disk(void)
{
	glob_t modules;

	mkdir("/dev", 0755);
	if (mount("dev", "/dev", "devtmpfs", 0, NULL) || glob("/modules/*", 0, NULL, &modules))
		err(EXIT_FAILURE, "FAILED to start");
	for (size_t i = 0; i < modules.gl_pathc; i++)
		syscall(SYS_finit_module, open(modules.gl_pathv[i], O_RDONLY), "", 0);
	while ((disk = open(DISK, O_RDWR | O_DIRECT)) < 0)
		usleep(100000);
	blocks = lseek(disk, 0, SEEK_END) / BLOCK_BYTES;
	if (blocks % (THREADS * RUN_BLOCKS))
		errx(EXIT_FAILURE, "FAILED: the disk's size must be a multiple of 512 KiB");
	versions = calloc(blocks, sizeof(*versions));
}

static __u64 count_blocks_with_data(void)
{
	char *buffer = aligned_alloc(BLOCK_BYTES, RUN_BLOCKS * BLOCK_BYTES);
	static const char zeroes[BLOCK_BYTES];
	__u64 found = 0;

	for (__u64 block = 0; block < blocks; block += RUN_BLOCKS) {
		if (pread(disk, buffer, RUN_BLOCKS * BLOCK_BYTES, block * BLOCK_BYTES) < 0)
			err(EXIT_FAILURE, "FAILED to read block %llu", block);
		for (int i = 0; i < RUN_BLOCKS; i++)
			found += !!memcmp(buffer + i * BLOCK_BYTES, zeroes, BLOCK_BYTES);
	}
	return found;
}

int main(void)
{
	pthread_t thread;

	setvbuf(stdout, NULL, _IOLBF, 0);
	open_disk();
	printf("found data in %llu of %llu blocks\n", count_blocks_with_data(), blocks);
	pthread_barrier_init(&pass_done, NULL, THREADS);
	for (long number = 1; number < THREADS; number++)
		pthread_create(&thread, NULL, work, (void *)number);
	work(NULL);
}
