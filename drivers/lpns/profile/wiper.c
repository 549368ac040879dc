// SPDX-License-Identifier: GPL-2.0
/*
 * Zeroes the free block devices of a pool's profiles, as throughput work at the throttle. No user
 * can open a controller before all of its disk is zeroed. How far that has got is not stored: when
 * a free device is claimed anew, it is wiped from its start.
 *
 * A wipe starts when lpns_device_give_up() in instance_device.c calls lpns_wiper_wake(), or when a
 * profile claims a free device.
 *
 * A device that cannot zero by itself is read first, and written only where it has data, so that a
 * thin volume does not grow. A device without a superblock is only read: it becomes the profile's
 * if it is all zeroes.
 */
#include <linux/sizes.h>
#include <linux/vmalloc.h>

#include "../lpns.h"
#include "private.h"

/* The throttle cuts an offloaded step down to fit the window, but admits any other whole. */
#define OFFLOADED_STEP_BYTES	SZ_64M
#define READ_STEP_BYTES		SZ_64K

#define RETRY_INTERVAL		(10 * HZ)

/*
 * Choose a device to wipe, and say what is left of it in @rest. One that a controller has comes
 * first, and of those the one that is nearest to being done.
 */
static struct lpns_profile_device *wiper_choose(struct lpns_profiles *profiles,
						struct lpns_range *rest)
{
	struct lpns_profile_device *device, *best = NULL;
	struct lpns_profile *profile;

	spin_lock(&profiles->lock);
	list_for_each_entry(profile, &profiles->all, node) {
		list_for_each_entry(device, &profile->devices, node) {
			if (device->error && time_before(jiffies, device->retry_at)) {
				queue_delayed_work(lpns_wq, &profiles->wiper, RETRY_INTERVAL);
				continue;
			}
			if (!device->unwiped_bytes ||
			    (best && (!best->user != !device->user ? !!best->user :
				      best->unwiped_bytes <= device->unwiped_bytes)))
				continue;
			best = device;
			rest->sector = (device->bytes - device->unwiped_bytes) >> SECTOR_SHIFT;
			rest->sectors = device->unwiped_bytes >> SECTOR_SHIFT;
		}
	}
	spin_unlock(&profiles->lock);
	return best;
}

/*
 * Read @bytes of @device into @data, or without @data zero them. Returns how many bytes, which only
 * for zeroing can be fewer, or an errno, which is -EINTR if told to stop.
 */
static int lpns_wiper_io(struct lpns_profile_device *device, u64 sector, int bytes, void *data)
{
	struct block_device *bdev = device->backing.handle.bdev;
	struct lpns_transfer transfer = { .offloaded = !data && bdev_write_zeroes_sectors(bdev) };
	struct lpns_profiles *profiles = device->profile->profiles;
	int err;

	bytes = lpns_own_io_admit(&profiles->pool->own_io, &transfer,
				  data ? LPNS_JOB_READ : LPNS_JOB_WRITE, bytes, U64_MAX,
				  &profiles->stop_wiping);
	if (bytes < 0)
		return bytes;
	err = data ? lpns_profile_device_read(device, sector << SECTOR_SHIFT, data, bytes) :
		     blkdev_issue_zeroout(bdev, sector, bytes >> SECTOR_SHIFT, GFP_NOIO, 0);
	lpns_own_io_release(&profiles->pool->own_io, &transfer);
	return err ?: bytes;
}

/*
 * See to it that the start of @rest is zeroes. Returns how many bytes, or an errno, which is
 * -EEXIST if data has been found on a device that is not the profile's.
 */
static int lpns_wiper_step(struct lpns_profile_device *device, const struct lpns_range *rest,
			   void *data)
{
	bool unchecked = READ_ONCE(device->contents) == LPNS_CONTENTS_UNCHECKED;
	u64 left = rest->sectors << SECTOR_SHIFT;
	int bytes = min_t(u64, left, READ_STEP_BYTES), ret;

	/* An offloaded step can have ended within a page, and a read is of whole ones. */
	if (!unchecked && (bdev_write_zeroes_sectors(device->backing.handle.bdev) ||
			   !PAGE_ALIGNED(left)))
		return lpns_wiper_io(device, rest->sector, min_t(u64, left, OFFLOADED_STEP_BYTES),
				     NULL);
	ret = data ? lpns_wiper_io(device, rest->sector, bytes, data) : -ENOMEM;
	if (ret == -EINTR || (ret > 0 && !memchr_inv(data, 0, bytes)))
		return ret;
	if (unchecked)
		return ret < 0 ? ret : -EEXIST;
	return lpns_wiper_io(device, rest->sector, bytes, NULL);
}

/* Record the result @ret of a step, which was the @last one if it succeeded. */
static void lpns_wiper_record(struct lpns_profile_device *device, int ret, bool last)
{
	struct lpns_profiles *profiles = device->profile->profiles;
	const char *name = lpns_profile_name(device->profile);
	bool news;

	spin_lock(&profiles->lock);
	news = ret < 0 && !device->error;
	device->error = ret == -EEXIST ? 0 : min(ret, 0);
	device->retry_at = jiffies + RETRY_INTERVAL;
	device->unwiped_bytes -= ret == -EEXIST ? device->unwiped_bytes : max(ret, 0);
	if (ret == -EEXIST || (ret > 0 && last))
		WRITE_ONCE(device->contents, ret > 0 ? LPNS_CONTENTS_FREE : LPNS_CONTENTS_FOREIGN);
	spin_unlock(&profiles->lock);
	if (ret == -EEXIST)
		pr_warn_ratelimited("%s: %pg holds data that the profile does not know, so it is left alone; see \"lpnsctl doctor\"\n",
				    name, device->backing.handle.bdev);
	else if (news && disk_live(device->backing.handle.bdev->bd_disk))
		pr_warn_ratelimited("%s: cannot wipe %pg: %pe; no guest gets it until a later attempt works\n",
				    name, device->backing.handle.bdev, ERR_PTR(ret));
	wake_up_all(&profiles->wiped);
}

static void wipe_work(struct work_struct *work)
{
	struct lpns_profiles *profiles = container_of(work, struct lpns_profiles, wiper.work);
	struct lpns_profile_device *device;
	struct lpns_range rest;
	void *data = NULL;

	while (!READ_ONCE(profiles->stop_wiping) && (device = wiper_choose(profiles, &rest))) {
		bool last;
		int ret;

		data = data ?: vmalloc(READ_STEP_BYTES);
		ret = lpns_wiper_step(device, &rest, data);
		if (ret == -EINTR)
			break;
		last = ret > 0 && ret == rest.sectors << SECTOR_SHIFT;
		if (last)
			ret = lpns_profile_device_store(device, LPNS_DISK_FREE, &uuid_null,
							&uuid_null) ?: ret;
		lpns_wiper_record(device, ret, last);
		cond_resched();
	}
	vfree(data);
}

void lpns_wiper_init(struct lpns_profiles *profiles)
{
	INIT_DELAYED_WORK(&profiles->wiper, wipe_work);
	init_waitqueue_head(&profiles->wiped);
}

void lpns_wiper_wake(struct lpns_profiles *profiles)
{
	mod_delayed_work(lpns_wq, &profiles->wiper, 0);
}

/*
 * Wait until the wiper no longer uses a profile that has left the list. Needs the lock on changes.
 */
void lpns_wiper_let_go(struct lpns_profiles *profiles)
{
	WRITE_ONCE(profiles->stop_wiping, true);
	flush_delayed_work(&profiles->wiper);
	WRITE_ONCE(profiles->stop_wiping, false);
	lpns_wiper_wake(profiles);
}

/* Returns 1 while @device is being wiped, 0 once it has been, or the errno if that has failed. */
static int wiper_progress(const struct lpns_profile_device *device)
{
	struct lpns_profiles *profiles = device->profile->profiles;
	int ret;

	spin_lock(&profiles->lock);
	ret = device->error ?: device->unwiped_bytes ? 1 :
	      device->contents == LPNS_CONTENTS_FREE ? 0 : -EEXIST;
	spin_unlock(&profiles->lock);
	return ret;
}

/*
 * Returns 0 once @device is all zeroes, or an errno. A wipe that has failed is tried again. A
 * device can take longer than the hung task detector allows, so the wait is an idle one.
 */
int lpns_wait_until_wiped(struct lpns_profile_device *device, const char *who)
{
	struct lpns_profiles *profiles = device->profile->profiles;
	int ret;

	spin_lock(&profiles->lock);
	device->error = 0;
	spin_unlock(&profiles->lock);
	if (wiper_progress(device) > 0) {
		pr_info_ratelimited("%s: its user waits until %pg has been wiped\n", who,
				    device->backing.handle.bdev);
		lpns_wiper_wake(profiles);
	}
	wait_event_state(profiles->wiped, (ret = wiper_progress(device)) <= 0,
			 (TASK_KILLABLE | TASK_NOLOAD));
	if (ret > 0)
		return -EINTR;
	if (ret == -EEXIST)
		return lpns_refuse(ret, "%s: %pg holds data, and nothing says whose; use \"lpnsctl profile extend\" with --owner to keep it, or with --force to wipe it",
				   who, device->backing.handle.bdev);
	return ret;
}

u64 lpns_unwiped_bytes(struct lpns_profile *profile)
{
	const struct lpns_profile_device *device;
	u64 bytes = 0;

	spin_lock(&profile->profiles->lock);
	list_for_each_entry(device, &profile->devices, node)
		bytes += device->unwiped_bytes;
	spin_unlock(&profile->profiles->lock);
	return bytes;
}
