// SPDX-License-Identifier: GPL-2.0
/*
 * Checks a parsed configuration for what no single line shows: required keys that are missing, and
 * sections that refer to absent ones or contradict each other.
 */
#include "config.h"

static const struct value *setting(struct section *section, const char *key)
{
	return setting_of(section, find_field(section->kind, key));
}

static bool need(struct config *config, const struct section *section, const struct value *value,
		 const char *key)
{
	return value->text || config_fails(config, section->line, "%s %s needs \"%s = ...\"",
					   kind_names[section->kind], section->name, key);
}

static bool need_pool(struct config *config, const struct section *section, bool with_units)
{
	const struct section *pool = find_section(config, POOL, section->pool.text);

	if (!pool)
		return config_fails(config, section->pool.line,
				    "there is no [pool %s]; add that section", section->pool.text);
	return !with_units || pool->units.nr ||
	       config_fails(config, section->line, "pool %s has no \"unit = ...\" lines",
			    pool->name);
}

static bool verify_size(struct config *config, const struct section *section)
{
	return need(config, section, &section->size, "size") &&
	       (!(strtoull(section->size.text, NULL, 10) % size_field.min) ||
		config_fails(config, section->size.line, "size must be a multiple of 4KiB"));
}

static bool verify_volume(struct config *config, const struct section *volume)
{
	return need_pool(config, volume, true) && verify_size(config, volume);
}

static bool verify_target(struct config *config, struct section *controller, const char *key)
{
	const struct value *target = setting(controller, key);

	return !target->text || same(target->text, "0") || same(controller->type.text, "latency") ||
	       config_fails(config, target->line, "a latency target needs \"type = latency\"");
}

static bool verify_targets(struct config *config, struct section *section)
{
	return verify_target(config, section, "latency_target_us") &&
	       verify_target(config, section, "latency_tail_us");
}

static bool verify_profile(struct config *config, struct section *profile)
{
	return need_pool(config, profile, !profile->units.nr) && verify_size(config, profile) &&
	       need(config, profile, &profile->type, "type") && verify_targets(config, profile);
}

static bool verify_limits(struct config *config, struct section *controller)
{
	const char *qos_set = setting(controller, "qos_set")->text;

	if (!verify_targets(config, controller))
		return false;
	for_each_field(field, CONTROLLER) {
		const struct value *value = setting_of(controller, field);

		if (!value->text || is_own_setting(field, qos_set && *qos_set))
			continue;
		if (starts_with(field->name, OWN_QOS))
			return config_fails(config, value->line,
					    "this controller shares no QoS set; write %s%s",
					    QOS_SET_LINK, last_part(field->name));
		return config_fails(config, value->line,
				    "this controller shares a QoS set; put %s under [qos %s/%s]",
				    last_part(field->name), controller->pool.text, qos_set);
	}
	return true;
}

static bool verify_controller(struct config *config, struct section *controller)
{
	if (!need(config, controller, &controller->pool, "pool") ||
	    !need(config, controller, &controller->type, "type") ||
	    !need_pool(config, controller, false))
		return false;
	for (const struct value *ns = controller->namespaces;
	     ns < controller->namespaces + MAX_NSID; ns++) {
		if (ns->text && *ns->text != '/' && !volume_behind(config, controller, ns->text))
			return config_fails(config, ns->line,
					    "there is no [volume %s/%s]; add that section",
					    controller->pool.text, strchr(ns->text, ':') + 1);
	}
	return verify_limits(config, controller);
}

static bool verify_qos_set(struct config *config, const struct section *qos_set)
{
	if (same(last_part(qos_set->name), LPNS_RELOCATION_SET))
		return need_pool(config, qos_set, true);
	if (qos_set_is_used(config, qos_set->name))
		return true;
	return config_fails(config, qos_set->line,
			    "no controller of pool %s has \"qos_set = %s\"",
			    qos_set->pool.text, last_part(qos_set->name));
}

bool config_verify(struct config *config)
{
	for (struct section *section = config->sections; section; section = section->next) {
		bool sound = section->kind == POOL ?
			     need(config, section, &section->device, "device") :
			     section->kind == VOLUME ? verify_volume(config, section) :
			     section->kind == PROFILE ? verify_profile(config, section) :
			     section->kind == CONTROLLER ? verify_controller(config, section) :
			     verify_qos_set(config, section);

		if (!sound)
			return false;
	}
	return true;
}
