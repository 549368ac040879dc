// SPDX-License-Identifier: GPL-2.0
/*
 * A write to sysfs can fail with nothing but an errno. So lpns keeps the message of each refusal
 * for the thread that was refused, which can then read it from /sys/bus/mdev/drivers/lpns/refusal.
 * The kernel's log has it too, but that is limited in its rate, and mixes those of all threads.
 */
#include <linux/sched.h>

#include "sysfs.h"

/* A message is lost if this many other threads are refused before its own reads it. */
#define NR_REFUSALS	16

static DEFINE_SPINLOCK(refusals_lock);	/* guards the two variables below */
static unsigned int next_refusal;
static struct lpns_refusal {
	pid_t thread;
	char message[768];
} refusals[NR_REFUSALS];

static struct lpns_refusal *lpns_own_refusal(void)
{
	struct lpns_refusal *refusal;

	for (refusal = refusals; refusal < refusals + NR_REFUSALS; refusal++)
		if (refusal->thread == task_pid_nr(current))
			return refusal;
	return NULL;
}

/* Use lpns_refuse(). This does not sleep, but must not be called in an interrupt. */
void __lpns_refuse(bool log, const char *fmt, ...)
{
	struct va_format message = { .fmt = fmt };
	struct lpns_refusal *refusal;
	va_list args;

	va_start(args, fmt);
	message.va = &args;
	if (log)
		pr_warn("%pV\n", &message);
	spin_lock(&refusals_lock);
	refusal = lpns_own_refusal() ?: &refusals[next_refusal++ % NR_REFUSALS];
	refusal->thread = task_pid_nr(current);
	snprintf(refusal->message, sizeof(refusal->message), "%pV", &message);
	spin_unlock(&refusals_lock);
	va_end(args);
}
EXPORT_SYMBOL_GPL(__lpns_refuse);

/* Reading forgets the message, so that it is not taken for the cause of a later failure. */
static ssize_t refusal_show(struct device_driver *driver, char *buf)
{
	struct lpns_refusal *refusal;
	ssize_t len;

	spin_lock(&refusals_lock);
	refusal = lpns_own_refusal();
	len = sysfs_emit(buf, "%s\n", refusal ? refusal->message : "");
	if (refusal)
		refusal->thread = 0;
	spin_unlock(&refusals_lock);
	return len;
}

/* A message can outlast its thread, whose number may then go to another user's. */
static struct driver_attribute driver_attr_refusal = __ATTR_RO_MODE(refusal, 0400);

const struct attribute_group *lpns_driver_groups[] = {
	&(const struct attribute_group){
		.attrs = (struct attribute *[]){ &driver_attr_refusal.attr, NULL },
	},
	NULL
};
