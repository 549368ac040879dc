// SPDX-License-Identifier: GPL-2.0
/*
 * An nbdkit plugin: a first-in first-out device whose speed can change while it
 * runs. It stores nothing. "control" names a file of two 32-bit numbers: how many
 * servers there are, and the microseconds that each takes for a command.
 */
#define NBDKIT_API_VERSION 2
#define THREAD_MODEL NBDKIT_THREAD_MODEL_PARALLEL

#include <fcntl.h>
#include <nbdkit-plugin.h>
#include <pthread.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <time.h>
#include <unistd.h>

#define MAX_SERVERS	16
#define NS_PER_SECOND	1000000000ULL

static const uint32_t *control = MAP_FAILED;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static uint64_t free_ns[MAX_SERVERS];

static int configure(const char *key, const char *value)
{
	int fd = strcmp(key, "control") ? -1 : open(value, O_RDONLY);

	if (fd >= 0) {
		control = mmap(NULL, 2 * sizeof(*control), PROT_READ, MAP_SHARED, fd, 0);
		close(fd);
	}
	if (control != MAP_FAILED)
		return 0;
	nbdkit_error("expected control=<a file>");
	return -1;
}

static int serve(void)
{
	uint32_t servers = MIN(__atomic_load_n(&control[0], __ATOMIC_RELAXED), MAX_SERVERS);
	uint64_t *server = free_ns;
	struct timespec at;

	pthread_mutex_lock(&lock);
	clock_gettime(CLOCK_MONOTONIC, &at);
	for (uint32_t i = 1; i < servers; i++)
		if (free_ns[i] < *server)
			server = &free_ns[i];
	*server = MAX(*server, at.tv_sec * NS_PER_SECOND + at.tv_nsec) +
		  __atomic_load_n(&control[1], __ATOMIC_RELAXED) * 1000ULL;
	at = (struct timespec){ *server / NS_PER_SECOND, *server % NS_PER_SECOND };
	pthread_mutex_unlock(&lock);

	return clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &at, NULL) ? -1 : 0;
}

static void *open_device(int read_only)
{
	return NBDKIT_HANDLE_NOT_NEEDED;
}

static int64_t get_size(void *handle)
{
	return 1 << 30;
}

static int read_device(void *handle, void *data, uint32_t bytes, uint64_t offset, uint32_t flags)
{
	memset(data, 0, bytes);
	return serve();
}

static int write_device(void *handle, const void *data, uint32_t bytes, uint64_t offset,
			uint32_t flags)
{
	return serve();
}

static struct nbdkit_plugin plugin = {
	.name = "lpns-device",
	.config = configure,
	.open = open_device,
	.get_size = get_size,
	.pread = read_device,
	.pwrite = write_device,
};

NBDKIT_REGISTER_PLUGIN(plugin)
