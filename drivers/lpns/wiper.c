// SPDX-License-Identifier: GPL-2.0
/*
 * Zeroes the block devices of a pool's profiles, as background work at the throttle. No user can
 * open a controller before all of its disk is zeroed. How far that has got is not stored: after a
 * crash each device is claimed anew, and wiped from its start.
 */
#include <linux/sizes.h>

#include "lpns.h"
#include "wiper.h"

/* The throttle cuts an offloaded step down to fit the window, but admits any other whole. */
#define OFFLOADED_STEP_BYTES	SZ_64M
#define WRITTEN_STEP_BYTES	SZ_64K

#define RETRY_INTERVAL		(10 * HZ)

/*
 * Choose a device to wipe, and say what is left of it in @rest. One that a controller has comes
 * first, and of those the one that is nearest to being done.
 */
static struct lpns_profile_device *choose(struct lpns_profiles *profiles, struct lpns_range *rest)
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
			    (best && (best->assigned != device->assigned ? best->assigned :
				      best->unwiped_bytes <= device->unwiped_bytes)))
				continue;
			best = device;
			rest->sector = (profile->bytes - device->unwiped_bytes) >> SECTOR_SHIFT;
			rest->sectors = device->unwiped_bytes >> SECTOR_SHIFT;
		}
	}
	spin_unlock(&profiles->lock);
	return best;
}

/* Zero the start of @rest. Returns how many bytes, or an errno, which is -EINTR if told to stop. */
static int zero_some(struct lpns_profiles *profiles, struct block_device *bdev,
		     const struct lpns_range *rest)
{
	struct lpns_transfer transfer = { .offloaded = bdev_write_zeroes_sectors(bdev) };
	struct lpns_background *background = profiles->home.background;
	u64 left = rest->sectors << SECTOR_SHIFT;
	int bytes, err;

	bytes = min_t(u64, left, transfer.offloaded ? OFFLOADED_STEP_BYTES : WRITTEN_STEP_BYTES);
	bytes = lpns_background_admit(background, &transfer, LPNS_JOB_WRITE, bytes,
				      &profiles->stop_wiping);
	if (bytes < 0)
		return bytes;
	err = blkdev_issue_zeroout(bdev, rest->sector, bytes >> SECTOR_SHIFT, GFP_NOIO, 0);
	if (!err && bytes == left)
		err = blkdev_issue_flush(bdev);
	lpns_background_release(background, &transfer);
	return err ?: bytes;
}

static void wipe_work(struct work_struct *work)
{
	struct lpns_profiles *profiles = container_of(work, struct lpns_profiles, wiper.work);
	struct lpns_profile_device *device;
	struct lpns_range rest;

	while (!READ_ONCE(profiles->stop_wiping) && (device = choose(profiles, &rest))) {
		struct block_device *bdev = device->backing.handle.bdev;
		int ret = zero_some(profiles, bdev, &rest);
		bool news;

		if (ret == -EINTR)
			return;
		spin_lock(&profiles->lock);
		news = ret < 0 && !device->error;
		device->error = min(ret, 0);
		device->retry_at = jiffies + RETRY_INTERVAL;
		device->unwiped_bytes -= max(ret, 0);
		spin_unlock(&profiles->lock);
		if (news)
			pr_warn_ratelimited("%s: cannot wipe %pg: %pe; no guest gets it until a later attempt works\n",
					    dev_name(profiles->home.dev), bdev, ERR_PTR(ret));
		wake_up_all(&profiles->wiped);
		cond_resched();
	}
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

/* A user has had @device, which was wiped then, and has no I/O on it any more. */
void lpns_wipe(struct lpns_profile *profile, struct lpns_profile_device *device)
{
	spin_lock(&profile->profiles->lock);
	device->unwiped_bytes = profile->bytes;
	spin_unlock(&profile->profiles->lock);
	lpns_wiper_wake(profile->profiles);
}

/* Returns 1 while @device is being wiped, 0 once it has been, or the errno if that has failed. */
static int progress(struct lpns_profiles *profiles, const struct lpns_profile_device *device)
{
	int ret;

	spin_lock(&profiles->lock);
	ret = device->error ?: !!device->unwiped_bytes;
	spin_unlock(&profiles->lock);
	return ret;
}

/*
 * Returns 0 once @device is all zeroes, or an errno. A wipe that has failed is tried again. A
 * device can take longer than the hung task detector allows, so the wait is an idle one.
 */
int lpns_wait_until_wiped(struct lpns_profile *profile, struct lpns_profile_device *device,
			  const char *who)
{
	struct lpns_profiles *profiles = profile->profiles;

	spin_lock(&profiles->lock);
	device->error = 0;
	spin_unlock(&profiles->lock);
	if (!progress(profiles, device))
		return 0;
	pr_info_ratelimited("%s: its user waits until %pg has been wiped\n", who,
			    device->backing.handle.bdev);
	lpns_wiper_wake(profiles);
	if (wait_event_state(profiles->wiped, progress(profiles, device) <= 0,
			     (TASK_KILLABLE | TASK_NOLOAD)))
		return -EINTR;
	return progress(profiles, device);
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
