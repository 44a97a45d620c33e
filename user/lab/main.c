/* nearcast-link: reads a topology for scripts/lab, and runs a lab's impaired links. */
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <limits.h>
#include <linux/if_link.h>
#include <net/if.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "lab/relay.h"
#include "lab/settings.h"
#include "lab/topology.h"
#include "util/text.h"
#include "util/units.h"

#define DIRECTIONS_PIN "directions"
#define PROGRAM_PIN    "program"

static int pin(int fd, const char *dir, const char *name, struct nc_error *error)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/%s", dir, name);
	return bpf_obj_pin(fd, path) ? nc_fail_errno(error, "cannot pin %s", path) : 0;
}

static int open_pin(const char *dir, const char *name, struct nc_error *error)
{
	char path[PATH_MAX];
	int fd;

	snprintf(path, sizeof(path), "%s/%s", dir, name);
	fd = bpf_obj_get(path);
	return fd < 0 ? nc_fail_errno(error, "cannot open %s", path) : fd;
}

/* The mapping lasts until the process ends. */
static struct link_direction *map_directions(const char *dir, struct nc_error *error)
{
	int fd = open_pin(dir, DIRECTIONS_PIN, error);
	struct link_direction *directions;

	if (fd < 0)
		return NULL;
	directions = mmap(NULL, LINK_MAX_IFINDEX * sizeof(*directions), PROT_READ | PROT_WRITE,
			  MAP_SHARED, fd, 0);
	if (directions == MAP_FAILED) {
		nc_fail_errno(error, "cannot map %s/" DIRECTIONS_PIN, dir);
		directions = NULL;
	}
	close(fd);
	return directions;
}

static int find_ifindex(const char *interface, struct nc_error *error)
{
	unsigned int ifindex = if_nametoindex(interface);

	if (!ifindex)
		return nc_fail_errno(error, "%s", interface);
	if (ifindex >= LINK_MAX_IFINDEX)
		return nc_fail(error, ERANGE, "%s: its index, %u, must be below %d", interface,
			       ifindex, LINK_MAX_IFINDEX);
	return ifindex;
}

static struct link_direction *find_direction(const char *dir, const char *interface,
					     struct nc_error *error)
{
	int ifindex = find_ifindex(interface, error);
	struct link_direction *directions = ifindex < 0 ? NULL : map_directions(dir, error);

	return directions ? &directions[ifindex] : NULL;
}

static int run(char **args, struct nc_error *error)
{
	struct link_bpf *bpf = link_bpf__open();
	struct link_direction *directions;
	int err;

	if (!bpf)
		return nc_fail_errno(error, "cannot open the links' XDP program");
	bpf->rodata->relay_count = relay_count();
	err = link_bpf__load(bpf)
		      ? nc_fail_errno(error, "cannot load the links' XDP program")
		      : pin(bpf_map__fd(bpf->maps.directions), args[0], DIRECTIONS_PIN, error);
	if (!err)
		err = pin(bpf_program__fd(bpf->progs.link_impair), args[0], PROGRAM_PIN, error);
	if (!err) {
		directions = map_directions(args[0], error);
		err = directions ? relay_run(bpf, directions, error) : -EIO;
	}
	link_bpf__destroy(bpf);
	return err;
}

static int attach(const char *dir, const char *interface, struct nc_error *error)
{
	int fd = open_pin(dir, PROGRAM_PIN, error), err = 0;

	if (fd < 0)
		return fd;
	if (bpf_xdp_attach(if_nametoindex(interface), fd, XDP_FLAGS_DRV_MODE, NULL))
		err = nc_fail_errno(error, "%s: cannot attach the link's XDP program", interface);
	close(fd);
	return err;
}

static int join(char **args, struct nc_error *error)
{
	const char *dir = args[0];
	uint64_t seed;
	int err = 0;

	if (!nc_parse_count(args[3], &seed))
		return nc_fail(error, EINVAL, "%s: the seed must be a whole number", args[3]);
	for (int side = 0; side < 2 && !err; side++) {
		const char *in = args[1 + side], *out = args[2 - side];
		struct link_direction *direction = find_direction(dir, in, error);
		int out_ifindex = find_ifindex(out, error);

		if (!direction || out_ifindex < 0)
			return -ENODEV;
		direction->out_ifindex = out_ifindex;
		direction->queue_packets = LINK_DEFAULT_QUEUE_PACKETS;
		direction->seed = seed;
		for (const char *letter = in; *letter; letter++)
			direction->seed = link_hash(direction->seed, *letter);
		err = link_apply_settings(direction, args + 4, error) ?: attach(dir, in, error);
	}
	return err;
}

static int check(char **args, struct nc_error *error)
{
	struct link_direction scratch = {};

	return link_apply_settings(&scratch, args, error);
}

static int set(char **args, struct nc_error *error)
{
	struct link_direction *direction = find_direction(args[0], args[1], error);

	if (!direction)
		return -ENODEV;
	return check(args + 2, error) ?: link_apply_settings(direction, args + 2, error);
}

/* Prints the counter at @offset in each type's state, as a further member of a JSON object. */
static void print_by_type(const char *name, const struct link_direction *direction, size_t offset)
{
	printf(",\"%s\":{", name);
	for (int i = 0; i < LINK_TYPES; i++)
		printf("%s\"%s\":%llu", i ? "," : "", link_type_names[i],
		       *(const __u64 *)((const char *)&direction->types[i] + offset));
	printf("}");
}

static int stats(char **args, struct nc_error *error)
{
	const struct link_direction *direction = find_direction(args[0], args[1], error);

	if (!direction)
		return -ENODEV;
	printf("{");
#define X(name) printf("\"" #name "\":%llu,", direction->name);
	LINK_COUNTERS(X)
#undef X
	printf("\"held\":%llu", direction->held);
	print_by_type("types", direction, offsetof(struct link_type_state, packets));
	print_by_type("type_bytes", direction, offsetof(struct link_type_state, bytes));
	print_by_type("dropped_types", direction, offsetof(struct link_type_state, dropped));
	printf("}\n");
	return 0;
}

static int topology(char **args, struct nc_error *error)
{
	return lab_print_topology(args[0], !strcmp(args[1], "1"), error);
}

static const struct command {
	const char *name;
	int (*run)(char **args, struct nc_error *error);
	int min_args;
	const char *usage, *purpose;
} commands[] = {
	{ "run", run, 1, "PIN_DIR", "load and pin the program, then relay frames" },
	{ "join", join, 4, "PIN_DIR IFACE IFACE SEED [KEY=VALUE...]",
	  "make two interfaces a link" },
	{ "set", set, 2, "PIN_DIR IFACE KEY=VALUE...",
	  "change the direction that enters at IFACE" },
	{ "stats", stats, 2, "PIN_DIR IFACE", "print that direction's counters as JSON" },
	{ "check", check, 0, "KEY=VALUE...", "say what is wrong with these settings" },
	{ "topology", topology, 2, "FILE BRIDGED",
	  "check a topology and print it in normal form; BRIDGED is 0 or 1" },
};

int main(int argc, char **argv)
{
	struct nc_error error;
	char shown[sizeof(error.text)];

	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		int err;

		if (argc < 2 + commands[i].min_args || strcmp(argv[1], commands[i].name) != 0)
			continue;
		err = commands[i].run(argv + 2, &error);
		if (!err)
			return 0;
		fprintf(stderr, "%s\n", nc_printable(shown, sizeof(shown), error.text));
		return err == -EINVAL ? 2 : 1;
	}
	fprintf(stderr, "nearcast-link is a part of the lab, which runs it as follows.\n");
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		fprintf(stderr, "  nearcast-link %s %s\n      %s\n", commands[i].name,
			commands[i].usage, commands[i].purpose);
	return 2;
}
