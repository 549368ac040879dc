// SPDX-License-Identifier: GPL-2.0
/* "lpnsctl namespace resize" grows an image or a volume, also under a running guest. */
#include <err.h>
#include <fcntl.h>
#include <linux/loop.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "command.h"
#include "device.h"
#include "image.h"

/* With @bytes of 0, the loop device only takes the size that the file has by now. */
static bool grow_image(const char *name, const char *path, u64 bytes)
{
	u64 offset = strtoull(read_line(text(BLOCK_DEVICES "%s/loop/offset", name)), NULL, 10);
	u64 had = strtoull(read_line(text(BLOCK_DEVICES "%s/size", name)), NULL, 10) * 512;
	int loop = open(text("/dev/%s", name), O_RDONLY | O_CLOEXEC);
	struct stat status;

	if (loop < 0 || stat(path, &status))
		return failure("%s: %s", path, strerror(errno));
	if (bytes ? offset + bytes < (u64)status.st_size : (u64)status.st_size < offset + had)
		return failure("%s has %llu bytes, and a disk cannot shrink; give a larger size",
			       path, (u64)status.st_size - offset);
	if ((bytes && truncate(path, offset + bytes)) || ioctl(loop, LOOP_SET_CAPACITY))
		return failure("cannot grow %s: %s", path, strerror(errno));
	return true;
}

static bool is_whole_image(const char *name)
{
	struct stat status;

	return loop_file(name) && !stat(loop_file(name), &status) && S_ISREG(status.st_mode) &&
	       same(read_line(text(BLOCK_DEVICES "%s/loop/sizelimit", name)), "0");
}

bool resize_namespace(const struct request *request)
{
	const struct object *ns = find_object(NAMESPACE, request->words[0]);
	const char *backing = get(ns, "backing") ?: "", *size = "0", *why;

	if (request->words[1])
		size = parse_value(&size_field, request->words[1], &why);
	if (!size)
		errx(EXIT_USAGE, "%s", why);
	if (strtoull(size, NULL, 10) % size_field.min)
		errx(EXIT_USAGE, "size must be a multiple of 4KiB");
	if (exists(text("%s/../../profile", ns->path)))
		return failure("the disk of a profile's controller has the profile's size");
	if (is_whole_image(backing))
		return grow_image(backing, loop_file(backing), strtoull(size, NULL, 10));
	if (!starts_with(backing, LPNS_VOLUME_PREFIX))
		return failure("%s is neither a whole image nor a volume; grow it with lvextend or resizepart, which lpns notices",
			       backing);
	return !request->words[1] ||
	       put(lookup(POOL, ns->pool), "upi/grow_volume",
		   text("%s %s", backing + strlen(LPNS_VOLUME_PREFIX), size));
}
