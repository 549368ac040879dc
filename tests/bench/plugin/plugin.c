// SPDX-License-Identifier: GPL-2.0
/*
 * A plugin for QEMU 10 that counts how often each block of translated code runs. It takes one
 * argument, counts=PATH, and keeps its counts in that file, so that they can be read at any time.
 *
 * The file is an array of 64-bit words. Each block has its number of instructions, its count, and
 * the address of each instruction. A block of no instructions ends the array. Nothing here takes a
 * lock, so all emulated CPUs must run on one thread, as they do under -icount.
 */
#include <err.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "qemu.h"

#define FILE_WORDS	(16UL << 20)

int qemu_plugin_version = QEMU_PLUGIN_VERSION;

static uint64_t *words;
static size_t used;

static void count_block(unsigned int cpu, void *count)
{
	++*(uint64_t *)count;
}

static void add_block(uint64_t id, struct qemu_plugin_tb *tb)
{
	size_t length = qemu_plugin_tb_n_insns(tb);
	uint64_t *block = words + used;

	used += 2 + length;
	if (used >= FILE_WORDS)
		errx(EXIT_FAILURE, "the file of counts is full; raise FILE_WORDS in %s", __FILE__);
	for (size_t i = 0; i < length; i++)
		block[2 + i] = qemu_plugin_insn_vaddr(qemu_plugin_tb_get_insn(tb, i));
	block[0] = length;
	qemu_plugin_register_vcpu_tb_exec_cb(tb, count_block, 0, &block[1]);
}

int qemu_plugin_install(uint64_t id, const void *info, int argc, char **argv)
{
	const char *path;
	int fd;

	if (argc != 1 || strncmp(argv[0], "counts=", strlen("counts=")))
		errx(EXIT_FAILURE, "the counting plugin takes one argument, counts=PATH");
	path = argv[0] + strlen("counts=");
	fd = open(path, O_RDWR | O_CREAT | O_TRUNC, 0600);
	if (fd < 0 || ftruncate(fd, FILE_WORDS * sizeof(*words)))
		err(EXIT_FAILURE, "%s", path);
	words = mmap(NULL, FILE_WORDS * sizeof(*words), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (words == MAP_FAILED)
		err(EXIT_FAILURE, "%s", path);
	close(fd);
	qemu_plugin_register_vcpu_tb_trans_cb(id, add_block);
	return 0;
}
