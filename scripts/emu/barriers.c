// SPDX-License-Identifier: GPL-2.0
/*
 * Preloaded into QEMU 7.2, which emulates memory barriers only if two CPUs can run at once.
 * Its SSD runs on a thread of its own in any case. Without barriers it now and then misses
 * a shadow doorbell, and that queue stalls until nvme.ko resets the SSD.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdbool.h>

void tcg_cpu_init_cflags(void *cpu, bool parallel);

/* The original is in the caller's module, which is outside the global scope. */
void tcg_cpu_init_cflags(void *cpu, bool parallel)
{
	void (*original)(void *cpu, bool parallel);
	Dl_info caller;

	dladdr(__builtin_return_address(0), &caller);
	original = dlsym(dlopen(caller.dli_fname, RTLD_LAZY | RTLD_NOLOAD), __func__);
	original(cpu, true);
}
