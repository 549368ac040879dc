// SPDX-License-Identifier: GPL-2.0
/* Describes a loop device by its image, and finds or makes the loop device for an image. */
#include <ctype.h>
#include <fcntl.h>
#include <linux/loop.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "device.h"

#define SECTOR_BYTES	512
#define ESCAPED_SPACE	"\\040"
/* Another program may take the free loop device that this one has just been told of. */
#define ATTACH_TRIES	10

/* The first three have losetup's names. */
enum option { OFFSET, SIZELIMIT, SECTOR_SIZE, PARTITION, NR_OPTIONS };

static const struct {
	const char *name;
	const char *file;	/* in the device's folder in sysfs */
	u64 preset;
} options[NR_OPTIONS] = {
	[OFFSET] = { "offset", "loop/offset" },
	[SIZELIMIT] = { "sizelimit", "loop/sizelimit" },
	[SECTOR_SIZE] = { "sector-size", "queue/logical_block_size", SECTOR_BYTES },
	[PARTITION] = { "partition", "partition" },
};

struct image {
	const char *path;
	struct stat status;
	u64 values[NR_OPTIONS];
};

/* Reads a file of the device @name, or of its disk if only that has the file. */
static const char *attribute(const char *name, const char *file)
{
	return read_line(text(BLOCK_DEVICES "%s/%s", name, file)) ?:
	       read_line(text(BLOCK_DEVICES "%s/../%s", name, file));
}

static u64 value_of(const char *name, enum option option)
{
	return strtoull(attribute(name, options[option].file) ?: "0", NULL, 10);
}

const char *loop_file(const char *name)
{
	const char *path = starts_with(name, "loop") ? attribute(name, "loop/backing_file") : NULL;

	return path && exists(path) ? path : NULL;
}

const char *lost_file(const char *name)
{
	const char *path = starts_with(name, "loop") ? attribute(name, "loop/backing_file") : NULL;

	return path && !exists(path) && strstr(path, " (deleted)") ? path : NULL;
}

static const char *substitute(const char *string, const char *old, const char *new)
{
	const char *done = "";

	for (const char *at; (at = strstr(string, old)); string = at + strlen(old))
		done = text("%s%.*s%s", done, (int)(at - string), string, new);
	return text("%s%s", done, string);
}

/* Without an option, the image of a loop device on a block device would name that device itself. */
const char *image_of(const char *name, const char *path)
{
	const char *image = substitute(path, " ", ESCAPED_SPACE);

	for (enum option option = 0; option < NR_OPTIONS; option++)
		if (value_of(name, option) != options[option].preset ||
		    (option == OFFSET && !is_image(substitute(path, " ", ESCAPED_SPACE))))
			image = text("%s,%s=%llu", image, options[option].name,
				     value_of(name, option));
	return image;
}

/* Moves the last option from the end of @path to @image. Returns false if there is none. */
static bool take_option(struct image *image, char *path)
{
	char *comma = strrchr(path, ','), *end;

	for (enum option option = 0; comma && option < NR_OPTIONS; option++) {
		const char *prefix = text(",%s=", options[option].name);

		if (!starts_with(comma, prefix) || !isdigit((unsigned char)comma[strlen(prefix)]))
			continue;
		image->values[option] = strtoull(comma + strlen(prefix), &end, 10);
		if (!*end)
			*comma = '\0';
		return !*comma;
	}
	return false;
}

static bool parse_image(struct image *image, const char *written)
{
	char *path = text("%s", substitute(written, ESCAPED_SPACE, " "));
	bool has_options = false;

	*image = (struct image){ .path = path, .values[SECTOR_SIZE] = SECTOR_BYTES };
	while (stat(path, &image->status)) {
		if (!take_option(image, path))
			return false;
		has_options = true;
	}
	return S_ISREG(image->status.st_mode) || (has_options && S_ISBLK(image->status.st_mode));
}

bool is_image(const char *path)
{
	struct image image;

	return parse_image(&image, path);
}

static bool matches(const char *name, const struct image *image)
{
	const char *path = loop_file(name);
	struct stat status;

	if (!path || stat(path, &status) || status.st_dev != image->status.st_dev ||
	    status.st_ino != image->status.st_ino)
		return false;
	for (enum option option = 0; option < NR_OPTIONS; option++)
		if (value_of(name, option) != image->values[option])
			return false;
	return true;
}

bool has_image(const char *name, const char *written)
{
	struct image image;

	return parse_image(&image, written) && matches(name, &image);
}

/* Of several loop devices that have the image, one that lpns uses comes first. */
static const char *find_loop(const struct image *image)
{
	const char *found = NULL;

	for_each_object(ns, NAMESPACE)
		if (matches(get(ns, "backing") ?: "", image))
			return get(ns, "backing");
	for_each_object(blockdev, BLOCKDEV)
		if (matches(get(blockdev, "backing") ?: "", image))
			return get(blockdev, "backing");
	for_each_object(pool, POOL)
		if (matches(get(pool, "ssd") ?: "", image))
			return get(pool, "ssd");
	for (char **name = list_folder(BLOCK_DEVICES); *name && !found; name++)
		found = matches(*name, image) ? *name : NULL;
	return found;
}

/* Returns the new device's name, or NULL with errno set. Its descriptor is left open on purpose. */
static const char *make_loop(const struct image *image)
{
	int control = open("/dev/loop-control", O_RDWR | O_CLOEXEC);
	int file = open(image->path, O_RDWR | O_CLOEXEC);
	struct loop_config config = {
		.block_size = image->values[SECTOR_SIZE],
		.info.lo_offset = image->values[OFFSET],
		.info.lo_sizelimit = image->values[SIZELIMIT],
		.info.lo_flags = LO_FLAGS_AUTOCLEAR | LO_FLAGS_DIRECT_IO,
	};
	const char *name = NULL;
	int error = EBUSY;

	if (file < 0)
		file = open(image->path, O_RDONLY | O_CLOEXEC);
	config.fd = file;
	for (int tries = ATTACH_TRIES; tries && error == EBUSY; tries--) {
		int number = control < 0 || file < 0 ? -1 : ioctl(control, LOOP_CTL_GET_FREE);
		int loop = number < 0 ? -1 : open(text("/dev/loop%d", number), O_RDWR | O_CLOEXEC);

		/* udev leaves a locked device alone, until lpns has it and lpnsctl has ended. */
		flock(loop, LOCK_EX | LOCK_NB);
		error = loop < 0 || ioctl(loop, LOOP_CONFIGURE, &config) ? errno : 0;
		if (error)
			close(loop);
		else
			name = text("loop%d", number);
	}
	close(control);
	close(file);
	errno = control < 0 ? ENODEV : error;
	return name;
}

/* A failure shows when the partition is looked for. */
static void scan_partitions(const char *name)
{
	int loop = open(text("/dev/%s", name), O_RDONLY | O_CLOEXEC);
	struct loop_info64 info;

	if (loop >= 0 && !ioctl(loop, LOOP_GET_STATUS64, &info)) {
		info.lo_flags |= LO_FLAGS_PARTSCAN;
		ioctl(loop, LOOP_SET_STATUS64, &info);
	}
	close(loop);
}

const char *attach_image(const char *written, const char **why)
{
	struct image image, whole;
	const char *name;

	parse_image(&image, written);
	name = find_loop(&image);
	if (name)
		return name;
	if (S_ISREG(image.status.st_mode) &&
	    (!image.status.st_size || image.status.st_size % SECTOR_BYTES)) {
		*why = text("%s is not a block device, and its size is not that of a raw image, which is a multiple of %d bytes",
			    image.path, SECTOR_BYTES);
		return NULL;
	}

	whole = image;
	whole.values[PARTITION] = 0;
	name = find_loop(&whole) ?: make_loop(&whole);
	if (!name) {
		*why = text("cannot make a loop device on %s: %s; this needs root, and the module loop",
			    image.path, strerror(errno));
		return NULL;
	}
	if (!image.values[PARTITION])
		return name;
	scan_partitions(name);
	*why = text("%s has no partition %llu", image.path, image.values[PARTITION]);
	name = text("%sp%llu", name, image.values[PARTITION]);
	return exists(text(BLOCK_DEVICES "%s", name)) ? name : NULL;
}
