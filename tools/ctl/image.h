/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Image files, and the loop devices on them. A loop device's number does not last, so lpnsctl knows
 * one by its image: the file's path, perhaps followed by ",offset=N", ",sizelimit=N",
 * ",sector-size=N" and ",partition=N". A space in the path is written as \040.
 */
#ifndef CTL_IMAGE_H
#define CTL_IMAGE_H

#include <stdbool.h>

/* Returns the path of the file or device that the loop device @name lies on, or NULL. */
const char *loop_file(const char *name);
/* Returns the kernel's words for the file of the loop device @name if that has been unlinked. */
const char *lost_file(const char *name);
/* Returns the image of the loop device or loop partition @name, with @path for its file. */
const char *image_of(const char *name, const char *path);
/* Tells whether @path is an image whose file exists, as opposed to a block device or nothing. */
bool is_image(const char *path);
/* Tells whether the device @name is a loop device or loop partition that has @image. */
bool has_image(const char *name, const char *image);
/*
 * Returns the kernel's name for a loop device that has @image, or NULL with the cause in *@why. If
 * there is none, this makes one, which lasts until both lpnsctl and the module have closed it.
 */
const char *attach_image(const char *image, const char **why);

#endif /* CTL_IMAGE_H */
