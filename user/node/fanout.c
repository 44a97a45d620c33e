#include "node/fanout.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <unistd.h>

/* A broadcast visits every entry, used or not, so a devmap starts small. */
#define FIRST_ROOM 8

/* Each change to a map of maps waits for an RCU grace period, so devmaps are added in batches. */
#define BATCH 128

static int outer_map(const struct nc_fanouts *fanouts, const struct nc_datapath *datapath)
{
	return fanouts->lan ? NC_MAP_FD(datapath, lan_fanout) : NC_MAP_FD(datapath, fanout);
}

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
	err = err
		      ?: bpf_map_update_batch(outer_map(fanouts, datapath), numbers, fds, &stored,
					      NULL);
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
	struct nc_fanout *fanout = &fanouts->by_number[number], larger;
	int err = make_devmap(&larger, MAX(fanout->room * 4, FIRST_ROOM));

	if (err)
		return err;
	/* An interface that has gone is refused with EINVAL, and is not missed. */
	for (uint32_t key = 0; (!err || err == -EINVAL) && key < fanout->room; key++)
		err = put(&larger, datapath, key, fanout->ifindexes[key]);
	if (!err || err == -EINVAL)
		err = bpf_map_update_elem(outer_map(fanouts, datapath), &number, &larger.fd,
					  BPF_ANY);
	close_devmap(err ? &larger : fanout);
	if (!err)
		*fanout = larger;
	return err;
}

int nc_fanout_set(struct nc_fanouts *fanouts, const struct nc_datapath *datapath, uint32_t number,
		  uint32_t ifindex, uint32_t copies)
{
	struct nc_fanout *fanout;
	uint32_t present = 0;
	int err = 0;

	while (!err && fanouts->made <= number)
		err = make_batch(fanouts, datapath);
	if (err)
		return err;
	fanout = &fanouts->by_number[number];
	for (uint32_t key = 0; key < fanout->room; key++) {
		if (fanout->ifindexes[key] != ifindex || ++present <= copies)
			continue;
		bpf_map_delete_elem(fanout->fd, &key);
		fanout->ifindexes[key] = 0;
	}
	for (uint32_t key = 0; !err && present < copies; key++) {
		if (key == fanout->room)
			err = grow(fanouts, datapath, number);
		if (!err && !fanout->ifindexes[key]) {
			err = put(fanout, datapath, key, ifindex);
			present++;
		}
	}
	return err;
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
	while (!err && !bpf_map_lookup_elem(outer_map(fanouts, datapath), &fanouts->made, &id)) {
		err = adopt_devmap(&fanouts->by_number[fanouts->made], datapath, id);
		fanouts->made += !err;
	}
	return err;
}

void nc_fanouts_close(struct nc_fanouts *fanouts)
{
	while (fanouts->made)
		close_devmap(&fanouts->by_number[--fanouts->made]);
	free(fanouts->by_number);
	fanouts->by_number = NULL;
}
