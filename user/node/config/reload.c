#include "node/config/reload.h"

#include <errno.h>

#include "node/log.h"
#include "node/node.h"

static void apply(struct nc_node *node, const struct nc_config *fresh,
		  const struct nc_keyring *ring)
{
	const struct nc_config *config = &node->config;
	char waiting[512];

	nc_config_take_live(&node->config, fresh, waiting, sizeof(waiting));
	node->control.sealer.ring = *ring;
	node->control.sealer.replay.most = config->max_sessions;
	nc_quotas_set_policy(&node->quotas, config);
	if (node->quotas.count)
		nc_timer_set(node->period, config->dcam_period_ns);
	nc_ports_refresh(node);
	nc_lookups_hurry(&node->lookups);
	nc_log("reloaded %s, with %u key%s%s%s", node->config_path, ring->count,
	       ring->count == 1 ? "" : "s", *waiting ? "; a restart is needed for" : "", waiting);
}

void nc_reload(struct nc_node *node)
{
	struct nc_config *fresh = malloc(sizeof(*fresh));
	struct nc_keyring ring;
	struct nc_error error;
	int err = fresh ? nc_config_load(fresh, node->config_path, &error)
			: nc_fail(&error, ENOMEM, "there is no memory to read it");

	if (err || nc_config_load_keys(fresh, &ring, &error)) {
		node->count.reloads_refused++;
		nc_log("keeping the old configuration: %s", error.text);
	} else {
		node->count.reloads++;
		apply(node, fresh, &ring);
	}
	explicit_bzero(&ring, sizeof(ring));
	free(fresh);
}
