// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>
#include <lpns/profile_format.h>
#include <unistd.h>

#include "contents.h"
#include "guest_disks.h"
#include "identity.h"
#include "ledger.h"
#include "leftover.h"
#include "profile_disks.h"
#include "sysfs.h"

/* The ledger knows nothing of a disk that an earlier release, or mdevctl, has given away. */
static const char *user_of_device(const char *name)
{
	const char *user = last_user(identity_of(name));
	const struct guest_disk *disk = user ? NULL : find_guest_disk(guest_disks(), name);

	return user ?: disk && !disk->claimed && !disk->shared ? disk->owner : NULL;
}

static const char *user_of_volume(const char *pool, const char *backing)
{
	return last_user(identity_of_backing(pool, backing)) ?:
	       is_profiles_volume(backing + strlen(LPNS_VOLUME_PREFIX)) ? "a profile" : NULL;
}

static bool device_is_empty(const char *name)
{
	int fd = open(text("/dev/%s", name), O_RDONLY | O_CLOEXEC);
	bool empty = fd >= 0 && !data_on(fd) && is_all_zeroes(fd);

	close(fd);
	return empty;
}

const char *earlier_user(const char *pool, const char *backing, const char *user)
{
	bool is_volume = starts_with(backing, LPNS_VOLUME_PREFIX);
	const char *last = is_volume ? user_of_volume(pool, backing) : user_of_device(backing);
	const struct object *volume;

	if (!last || same(last, user))
		return NULL;
	if (!is_volume)
		return device_is_empty(backing) ? NULL : last;
	volume = lookup(VOLUME, text("%s/%s", pool, backing + strlen(LPNS_VOLUME_PREFIX)));
	return volume && get_number(volume, "used_bytes") ? last : NULL;
}

const char *data_at_stake(const char *name, int fd)
{
	const char *user = name ? earlier_user(NULL, name, NULL) : NULL, *data = data_on(fd);

	if (!user)
		return data;
	return text("%s, and was a disk of %s", signature_on(fd) ?: "data", user);
}
