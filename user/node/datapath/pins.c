#include "node/datapath/pins.h"

#include <bpf/bpf.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "node/datapath/attach.h"
#include "node/netlink/own_link.h"
#include "setup/needs.h"
#include "util/io.h"

/* Its presence marks the folder as a node's, and so as safe to empty. */
#define LINKS "nearcast_links"

int nc_pins_open(struct nc_pins *pins, const char *path, struct nc_error *error)
{
	*pins = (struct nc_pins){ .path = path, .folder = -1 };
	if (!nc_pins_can_be_at(path))
		return nc_fail(error, EMEDIUMTYPE,
			       "pin_dir: %s is not on a bpffs; run `mount -t bpf bpf /sys/fs/bpf`",
			       path);
	pins->folder = nc_open_private_folder(path);
	if (pins->folder < 0)
		return nc_fail_errno(error, "pin_dir: cannot make or open %s", path);
	if (flock(pins->folder, LOCK_EX | LOCK_NB))
		return nc_fail(error, EBUSY, "pin_dir: another nearcastd is using %s", path);
	return 0;
}

void nc_pins_close(struct nc_pins *pins)
{
	if (pins->path && pins->folder >= 0)
		close(pins->folder);
	pins->path = NULL;
}

/* Unpinning alone would detach too, but later, and the interface would still be busy. */
static void detach_pinned(const char *path)
{
	struct bpf_link_info info = {};
	int link = bpf_obj_get(path);

	if (link < 0)
		return;
	if (!bpf_obj_get_info_by_fd(link, &info, &(uint32_t){ sizeof(info) }))
		nc_detach(info.xdp.ifindex, NC_PORT, link);
	close(link);
}

static int empty_folder(const char *folder, bool links, bool ours, struct nc_error *error)
{
	DIR *listing = opendir(folder);
	const struct dirent *entry;
	char path[PATH_MAX + NAME_MAX + 2];
	int err = 0;

	if (!listing)
		return nc_fail_errno(error, "%s", folder);
	while (!err && (entry = readdir(listing))) {
		/* Names with a dot are the kernel's own. */
		if (strchr(entry->d_name, '.') || (ours && entry->d_type == DT_DIR))
			continue;
		snprintf(path, sizeof(path), "%s/%s", folder, entry->d_name);
		if (links)
			detach_pinned(path);
		if (!ours)
			err = nc_fail(error, EEXIST,
				      "pin_dir: %s is not a node's; use an empty folder", path);
		else if (unlink(path))
			err = nc_fail_errno(error, "cannot remove %s", path);
	}
	closedir(listing);
	return err;
}

/* Generic mode has no links to pin, so its filters are found by the map of its ports. */
static void detach_filters(const struct nc_pins *pins)
{
	struct nc_node_state state;
	char path[PATH_MAX];
	uint32_t ifindex;
	int map;

	if (!nc_pins_read_state(pins, &state) || state.layout_version != NC_LAYOUT_VERSION ||
	    !state.generic)
		return;
	snprintf(path, sizeof(path), "%s/ports", pins->path);
	map = bpf_obj_get(path);
	for (void *last = NULL; map >= 0 && !bpf_map_get_next_key(map, last, &ifindex);
	     last = &ifindex)
		nc_detach(ifindex, state.udp_port, -1);
	if (map >= 0)
		close(map);
	nc_splitter_remove(state.udp_port);
}

int nc_pins_clear(const struct nc_pins *pins, struct nc_error *error)
{
	bool ours = !faccessat(pins->folder, LINKS, F_OK, 0);
	char links[PATH_MAX];
	int err;

	detach_filters(pins);
	snprintf(links, sizeof(links), "%s/" LINKS, pins->path);
	err = ours ? empty_folder(links, true, true, error) : 0;
	return err ?: empty_folder(pins->path, false, ours, error);
}

bool nc_pins_read_state(const struct nc_pins *pins, struct nc_node_state *state)
{
	struct bpf_map_info info = {};
	char path[PATH_MAX];
	uint8_t *value = NULL;
	int map;

	*state = (struct nc_node_state){};
	snprintf(path, sizeof(path), "%s/node", pins->path);
	map = faccessat(pins->folder, LINKS, F_OK, 0) ? -1 : bpf_obj_get(path);
	if (map < 0)
		return false;
	if (!bpf_obj_get_info_by_fd(map, &info, &(uint32_t){ sizeof(info) }) &&
	    info.type == BPF_MAP_TYPE_ARRAY && (value = malloc(info.value_size)) &&
	    !bpf_map_lookup_elem(map, &(uint32_t){ 0 }, value))
		memcpy(state, value, MIN(info.value_size, sizeof(*state)));
	free(value);
	close(map);
	return true;
}

int nc_pins_add_maps(const struct nc_pins *pins, const struct nc_datapath *datapath,
		     struct nc_error *error)
{
	char path[PATH_MAX];
	struct bpf_map *map;

	if (mkdirat(pins->folder, LINKS, 0700) && errno != EEXIST)
		return nc_fail_errno(error, "cannot make %s/" LINKS, pins->path);
	bpf_object__for_each_map(map, datapath->bpf->obj) {
		bool is_settings = map == datapath->bpf->maps.rodata;

		if (bpf_map__is_internal(map) && !is_settings)
			continue;
		snprintf(path, sizeof(path), "%s/%s", pins->path,
			 is_settings ? "settings" : bpf_map__name(map));
		if (is_settings)
			unlink(path);
		if (bpf_obj_pin(bpf_map__fd(map), path) && errno != EEXIST)
			return nc_fail_errno(error, "cannot pin %s", path);
	}
	return 0;
}

static const char *link_path(char path[PATH_MAX], const struct nc_pins *pins, const char *interface)
{
	int folder_bytes = snprintf(path, PATH_MAX, "%s/" LINKS "/", pins->path);
	char *dot;

	snprintf(path + folder_bytes, PATH_MAX - folder_bytes, "%s", interface);
	/* bpffs takes no dot in a name, and no interface has a colon in its own. */
	while ((dot = strchr(path + folder_bytes, '.')))
		*dot = ':';
	return path;
}

int nc_pins_add_link(const struct nc_pins *pins, const char *interface, int link,
		     struct nc_error *error)
{
	char path[PATH_MAX];

	unlink(link_path(path, pins, interface));
	return link >= 0 && bpf_obj_pin(link, path) ? nc_fail_errno(error, "cannot pin %s", path)
						    : 0;
}

int nc_pins_get_link(const struct nc_pins *pins, const char *interface)
{
	char path[PATH_MAX];

	return bpf_obj_get(link_path(path, pins, interface));
}
