#include "files/names.h"
#include "util/grow.h"

#include <dirent.h>
#include <string.h>
#include <unistd.h>

static bool add(struct nc_dir_names *names, const char *name)
{
	char **all;

	if (!strcmp(name, ".") || !strcmp(name, ".."))
		return true;
	all = nc_grow(names->all, &names->room, names->count + 1, sizeof(*all));
	if (!all)
		return false;
	names->all = all;
	all[names->count] = strdup(name);
	return all[names->count++];
}

static int compare(const void *left, const void *right)
{
	return strcmp(*(char *const *)left, *(char *const *)right);
}

/* Reads the caller's own descriptor, which a DIR would take over. */
int nc_dir_names_read(struct nc_dir_names *names, int dir_fd)
{
	_Alignas(struct dirent64) char records[32768];
	ssize_t bytes;

	if (lseek(dir_fd, 0, SEEK_SET))
		return -1;
	while ((bytes = getdents64(dir_fd, records, sizeof(records))) > 0) {
		for (ssize_t at = 0; at < bytes;) {
			const struct dirent64 *record = (const void *)(records + at);

			if (!add(names, record->d_name))
				return -1;
			at += record->d_reclen;
		}
	}
	if (!bytes && names->count)
		qsort(names->all, names->count, sizeof(*names->all), compare);
	return bytes;
}

void nc_dir_names_free(struct nc_dir_names *names)
{
	while (names->count)
		free(names->all[--names->count]);
	free(names->all);
	*names = (struct nc_dir_names){};
}
