#include "node/datapath/fanout.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <search.h>
#include <unistd.h>

/* A broadcast visits every entry, used or not, so a devmap starts small. */
#define FIRST_ROOM 8

/* Each change to a map of maps waits for an RCU grace period, so devmaps are added in batches. */
#define BATCH 128

static int make_devmap(struct nc_fanout *fanout, uint32_t room)
{
	fanout->room = room;
	fanout->ifindexes = calloc(room, sizeof(*fanout->ifindexes));
	if (!fanout->ifindexes)
		return -ENOMEM;
	fanout->fd = bpf_map_create(BPF_MAP_TYPE_DEVMAP, "group_fanout", sizeof(uint32_t),
				    sizeof(struct bpf_devmap_val), room, NULL);
	if (fanout->fd >= 0)
		return 0;
	free(fanout->ifindexes);
	return fanout->fd;
}

static void close_devmap(struct nc_fanout *fanout)
{
	close(fanout->fd);
	free(fanout->ifindexes);
}

static int make_batch(struct nc_fanouts *fanouts, const struct nc_datapath *datapath)
{
	uint32_t limit = bpf_map__max_entries(datapath->bpf->maps.fanout);
	uint32_t wanted = MIN(CLAMP(fanouts->made, 8, BATCH), limit - fanouts->made);
	uint32_t numbers[BATCH], count, stored;
	struct nc_fanout *batch;
	int fds[BATCH], err = 0;

	if (!fanouts->by_number)
		fanouts->by_number = calloc(limit, sizeof(*fanouts->by_number));
	if (!fanouts->by_number || !wanted)
		return -ENOMEM;
	batch = fanouts->by_number + fanouts->made;
	for (count = 0; count < wanted && !(err = make_devmap(&batch[count], FIRST_ROOM));
	     count++) {
		numbers[count] = fanouts->made + count;
		fds[count] = batch[count].fd;
	}
	stored = count;
	err = err ?: bpf_map_update_batch(NC_MAP_FD(datapath, fanout), numbers, fds, &stored, NULL);
	if (!err)
		fanouts->made += count;
	while (err && count--)
		close_devmap(&batch[count]);
	return err;
}

static int put(struct nc_fanout *fanout, const struct nc_datapath *datapath, uint32_t key,
	       uint32_t ifindex)
{
	struct bpf_devmap_val device = { ifindex, { .fd = NC_PROGRAM_FD(datapath, egress) } };
	int err = bpf_map_update_elem(fanout->fd, &key, &device, BPF_ANY);

	if (!err)
		fanout->ifindexes[key] = ifindex;
	return err;
}

static int grow(struct nc_fanouts *fanouts, const struct nc_datapath *datapath, uint32_t number)
{
	struct nc_fanout *fanout = &fanouts->by_number[number], larger = *fanout;
	int err = make_devmap(&larger, MAX(fanout->room * 4, FIRST_ROOM));

	if (err)
		return err;
	/*
	 * The kernel refuses an interface that has gone with EINVAL. It needs no copies, so that is
	 * no error.
	 */
	for (uint32_t key = 0; (!err || err == -EINVAL) && key < fanout->room; key++)
		err = put(&larger, datapath, key, fanout->ifindexes[key]);
	if (!err || err == -EINVAL)
		err = bpf_map_update_elem(NC_MAP_FD(datapath, fanout), &number, &larger.fd,
					  BPF_ANY);
	close_devmap(err ? &larger : fanout);
	if (!err)
		*fanout = larger;
	return err;
}

static int fill(struct nc_fanouts *fanouts, const struct nc_datapath *datapath, uint32_t number,
		const struct nc_spread *spread)
{
	struct nc_fanout *fanout = &fanouts->by_number[number];
	uint32_t present[NC_MAX_PORTS] = {}, key;
	int err = 0;

	for (key = 0; key < fanout->room; key++) {
		uint32_t ifindex = fanout->ifindexes[key], port = 0;

		while (ifindex && port < spread->count && spread->ports[port].ifindex != ifindex)
			port++;
		if (!ifindex ||
		    (port < spread->count && present[port]++ < spread->ports[port].copies))
			continue;
		bpf_map_delete_elem(fanout->fd, &key);
		fanout->ifindexes[key] = 0;
	}
	key = 0;
	for (uint32_t port = 0; port < spread->count; port++) {
		for (; !err && present[port] < spread->ports[port].copies; key++) {
			if (key == fanout->room)
				err = grow(fanouts, datapath, number);
			if (!err && !fanout->ifindexes[key]) {
				err = put(fanout, datapath, key, spread->ports[port].ifindex);
				present[port]++;
			}
		}
	}
	return err;
}

void nc_spread_set(struct nc_spread *spread, uint32_t port, uint32_t ifindex, uint32_t copies)
{
	spread->ports[port].ifindex = ifindex;
	spread->ports[port].copies = copies;
	spread->count = MAX(spread->count, port + 1);
}

static int compare(const void *a, const void *b)
{
	const struct nc_spread *first = *(struct nc_spread *const *)a;
	const struct nc_spread *second = *(struct nc_spread *const *)b;

	return (int)(first->count - second->count)
		       ?: memcmp(first->ports, second->ports, first->count * sizeof(*first->ports));
}

static void unindex(struct nc_fanouts *fanouts, struct nc_fanout *fanout)
{
	if (fanout->spread)
		tdelete(fanout, &fanouts->index, compare);
	free(fanout->spread);
	fanout->spread = NULL;
}

/* Without memory for this, the devmap works but is not shared. */
static void add_to_index(struct nc_fanouts *fanouts, struct nc_fanout *fanout,
			 const struct nc_spread *spread)
{
	fanout->spread = malloc(sizeof(*spread));
	if (fanout->spread)
		*fanout->spread = *spread;
	if (fanout->spread && !tsearch(fanout, &fanouts->index, compare))
		unindex(fanouts, fanout);
}

static void move(struct nc_fanouts *fanouts, uint32_t *number, uint32_t to)
{
	if (to)
		fanouts->by_number[to].users++;
	if (*number && !--fanouts->by_number[*number].users)
		fanouts->first_free = MIN(fanouts->first_free, *number);
	*number = to;
}

static int take_unused(struct nc_fanouts *fanouts, const struct nc_datapath *datapath,
		       uint32_t *number)
{
	for (;; fanouts->first_free++) {
		int err = fanouts->first_free < fanouts->made ? 0 : make_batch(fanouts, datapath);

		if (err)
			return err;
		if (fanouts->first_free && !fanouts->by_number[fanouts->first_free].users)
			break;
	}
	move(fanouts, number, fanouts->first_free);
	return 0;
}

int nc_fanout_choose(struct nc_fanouts *fanouts, const struct nc_datapath *datapath,
		     uint32_t *number, const struct nc_spread *spread)
{
	struct nc_fanout **found = tfind(&spread, &fanouts->index, compare);
	int err;

	if (found || !spread->count) {
		move(fanouts, number, found ? *found - fanouts->by_number : 0);
		return 0;
	}
	err = *number && fanouts->by_number[*number].users == 1
		      ? 0
		      : take_unused(fanouts, datapath, number);
	if (err)
		return err;
	unindex(fanouts, &fanouts->by_number[*number]);
	err = fill(fanouts, datapath, *number, spread);
	if (!err)
		add_to_index(fanouts, &fanouts->by_number[*number], spread);
	return err;
}

void nc_fanouts_forget(struct nc_fanouts *fanouts, uint32_t ifindex)
{
	for (uint32_t number = 0; number < fanouts->made; number++) {
		struct nc_fanout *fanout = &fanouts->by_number[number];

		for (uint32_t key = 0; key < fanout->room; key++) {
			if (fanout->ifindexes[key] != ifindex)
				continue;
			bpf_map_delete_elem(fanout->fd, &key);
			fanout->ifindexes[key] = 0;
			unindex(fanouts, fanout);
		}
	}
}

uint32_t nc_fanout_hold(struct nc_fanouts *fanouts, uint32_t number)
{
	uint32_t held = 0;

	move(fanouts, &held, number < fanouts->made ? number : 0);
	return held;
}

static int adopt_devmap(struct nc_fanout *fanout, const struct nc_datapath *datapath, uint32_t id)
{
	struct bpf_map_info info = {};
	int fd = bpf_map_get_fd_by_id(id);

	if (fd < 0)
		return fd;
	if (bpf_obj_get_info_by_fd(fd, &info, &(uint32_t){ sizeof(info) }) ||
	    !(fanout->ifindexes = calloc(info.max_entries, sizeof(*fanout->ifindexes)))) {
		close(fd);
		return -ENOMEM;
	}
	fanout->fd = fd;
	fanout->room = info.max_entries;
	for (uint32_t key = 0; key < fanout->room; key++) {
		struct bpf_devmap_val device;

		if (!bpf_map_lookup_elem(fd, &key, &device) &&
		    put(fanout, datapath, key, device.ifindex))
			bpf_map_delete_elem(fd, &key);
	}
	return 0;
}

int nc_fanouts_adopt(struct nc_fanouts *fanouts, const struct nc_datapath *datapath)
{
	uint32_t id;
	int err = 0;

	fanouts->by_number = calloc(bpf_map__max_entries(datapath->bpf->maps.fanout),
				    sizeof(*fanouts->by_number));
	if (!fanouts->by_number)
		return -ENOMEM;
	while (!err && !bpf_map_lookup_elem(NC_MAP_FD(datapath, fanout), &fanouts->made, &id)) {
		err = adopt_devmap(&fanouts->by_number[fanouts->made], datapath, id);
		fanouts->made += !err;
	}
	return err;
}

void nc_fanouts_close(struct nc_fanouts *fanouts)
{
	while (fanouts->made--) {
		unindex(fanouts, &fanouts->by_number[fanouts->made]);
		close_devmap(&fanouts->by_number[fanouts->made]);
	}
	free(fanouts->by_number);
	*fanouts = (struct nc_fanouts){};
}
