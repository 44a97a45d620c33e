#include "setup/needs.h"

#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/vfs.h>
#include <linux/magic.h>

bool nc_pins_can_be_at(const char *path)
{
	char parent[PATH_MAX];
	struct statfs fs;

	if (!statfs(path, &fs))
		return fs.f_type == BPF_FS_MAGIC;
	snprintf(parent, sizeof(parent), "%s", path);
	return strlen(path) > 1 && nc_pins_can_be_at(dirname(parent));
}
