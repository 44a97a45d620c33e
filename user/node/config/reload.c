#include "node/config/reload.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "node/log.h"
#include "util/units.h"

bool nc_reload(struct nc_config *config, const char *path, nc_reloaded_fn *apply, void *owner)
{
	struct nc_config *fresh = malloc(sizeof(*fresh));
	struct nc_publishers publishers;
	struct nc_keyring ring;
	struct nc_error error;
	char waiting[512];
	int err = fresh ? nc_config_load(fresh, path, &error)
			: nc_fail(&error, ENOMEM, "there is no memory to read it");

	err = err ?: nc_config_load_keys(fresh, &ring, &error);
	err = err ?: nc_config_load_publishers(fresh, &publishers, &error);
	if (err) {
		nc_log("keeping the old configuration: %s", error.text);
	} else {
		nc_config_take_live(config, fresh, waiting, sizeof(waiting));
		apply(owner, &ring, &publishers);
		nc_log("reloaded %s, with %u key%s%s%s", path, ring.count, nc_plural(ring.count),
		       *waiting ? "; a restart is needed for" : "", waiting);
	}
	explicit_bzero(&ring, sizeof(ring));
	free(fresh);
	return !err;
}
