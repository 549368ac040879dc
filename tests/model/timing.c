// SPDX-License-Identifier: GPL-2.0
/* The model's timing: a command waits for the first free server, or for that of its chip. */
#include <pthread.h>
#include <sys/param.h>
#include <time.h>

#include "model.h"

#define MAX_SERVERS	64
#define PAGE_BYTES	4096
#define NS_PER_SECOND	1000000000ULL

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static uint64_t free_ns[MAX_SERVERS];

static uint64_t *first_free(void)
{
	uint64_t *server = free_ns;

	for (uint64_t i = 1; i < MIN(GET(control->servers), MAX_SERVERS); i++)
		if (free_ns[i] < *server)
			server = &free_ns[i];
	return server;
}

void serve(off_t offset, size_t bytes, bool write)
{
	uint64_t ns = (write ? GET(control->write_us) : GET(control->read_us)) * 1000;
	uint64_t chip_bytes = GET(control->chip_bytes);
	struct timespec at;
	uint64_t *server;

	if (!ns)
		return;
	if (chip_bytes)
		ns *= howmany(bytes, PAGE_BYTES);

	pthread_mutex_lock(&lock);
	clock_gettime(CLOCK_MONOTONIC, &at);
	server = chip_bytes ? &free_ns[offset / chip_bytes % MAX_SERVERS] : first_free();
	*server = MAX(*server, at.tv_sec * NS_PER_SECOND + at.tv_nsec) + ns;
	at = (struct timespec){ *server / NS_PER_SECOND, *server % NS_PER_SECOND };
	pthread_mutex_unlock(&lock);

	clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &at, NULL);
}
