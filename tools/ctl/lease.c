// SPDX-License-Identifier: GPL-2.0
/* Leases a namespace from the module, for a backup or a restore, and finds out whose disk it is. */
#include <fcntl.h>
#include <sys/ioctl.h>
#include <uuid/uuid.h>

#include "backup.h"

#define DEVICE	"/dev/" LPNS_BACKUP_DEVICE

const struct object *controller_of(const struct object *ns)
{
	return find_object(CONTROLLER, first_parts(ns->name));
}

bool ask_module(const struct lease *lease, unsigned long request, void *args)
{
	const char *cause;

	if (!ioctl(lease->fd, request, args))
		return true;
	cause = strerror(errno);
	end_progress();
	return failure("%s", take_refusal() ?: text("%s: %s", shown_name(lease->ns), cause));
}

/*
 * A profile's device and a volume's name pass from guest to guest, so the module's name for their
 * data stands in. A device that has no identity is known only while the module stays loaded.
 */
static const char *leased_identity(const struct lease *lease, const struct lpns_lease_args *args)
{
	const char *backing = get(lease->ns, "backing") ?: "";

	if (profile_of(lease->controller) || starts_with(backing, LPNS_VOLUME_PREFIX))
		return text("data-%016llx", args->lasting_id);
	return identity_of(backing) ?: text("local-%016llx", args->local_id);
}

/*
 * Sysfs is read only once the module has granted the lease. Should the namespace be replaced in
 * between, the next request fails.
 */
bool take_lease(struct lease *lease, const struct object *ns)
{
	struct lpns_lease_args args = { .nsid = atoi(last_part(ns->name)) };

	*lease = (struct lease){ .ns = ns, .controller = controller_of(ns) };
	lease->fd = open(DEVICE, O_RDWR | O_CLOEXEC);
	if (lease->fd < 0 && errno == ENOENT)
		return failure("there is no " DEVICE "; load the lpns.ko that came with this lpnsctl, built with migration");
	if (lease->fd < 0)
		return failure("cannot open " DEVICE ": %s; run lpnsctl as root", strerror(errno));
	take_refusal();
	uuid_parse(lease->controller->name, args.controller);
	if (!ask_module(lease, LPNS_LEASE, &args))
		return false;
	lease->owner = uuid_is_null(args.owner) ? NULL : uuid_text(args.owner);
	lease->origin = (struct origin){
		.disk = leased_identity(lease, &args),
		.user = lease->owner ? text("guest %s", lease->owner) :
				       user_phrase(CONTROLLER, lease->controller->name),
		.nsid = args.nsid,
		.bytes = args.bytes,
		.block_bytes = args.block_bytes,
	};
	return true;
}
