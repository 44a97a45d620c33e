/* What the planner and the simulator read: lab topologies, GraphML and traces. */
#include "fuzz/fuzz.h"

#include "plan/labfile.h"
#include "plan/load.h"
#include "plan/sim/workload.h"

static const char lab_file[] = "# a comment\r\n"
			       "host origin content=3\nnode r1 store=4MiB cache=1M\nrouter core\n"
			       "switch rack\nHOST h1 users = 0.5\nhost h2 users=2\n"
			       "link origin r1 rate=300 mbit delay=10ms\nlink r1 core mtu=1400\n"
			       "link core rack queue=700\nlink rack h1 loss=1%\n"
			       "link rack h2 burst=4 reorder=1% duplicate=1% corrupt=1%\n";

static struct nc_error error;

static bool load(struct nc_topology *topology, const char *path, const struct nc_roles *roles)
{
	if (nc_topology_load(topology, path, roles, &error))
		return false;
	for (uint32_t m = 0; m < topology->member_count; m++) {
		const struct nc_topology_member *member = &topology->members[m];

		MUST(nc_topology_find(topology, member->name) == m);
		MUST(member->content >= 0 && member->users >= 0);
		MUST(member->kind != NC_HOST || member->degree == 1);
		for (uint32_t i = 0; i < member->degree; i++)
			MUST(nc_arc_from(topology, nc_exits(topology, m)[i].arc) == m);
	}
	return true;
}

/* What the planner writes for the lab must read back as the same network. */
static void check_written(const struct nc_topology *topology)
{
	uint64_t *blocks = calloc(topology->member_count, sizeof(*blocks));
	const char *path = fuzz_path("written.topo");
	struct nc_topology again;

	MUST(blocks);
	if (!nc_labfile_write(topology, blocks, 1 << 20, path, &error)) {
		MUST(load(&again, path, &(struct nc_roles){}));
		MUST(again.member_count == topology->member_count &&
		     again.link_count == topology->link_count);
		nc_topology_free(&again);
	}
	free(blocks);
}

static const char *list_in(const struct fuzz_piece *piece)
{
	return piece->bytes ? fuzz_text(piece) : NULL;
}

/* A file of either kind, and then the lists of --sources, --users and --caches. */
static bool accepts_topology(const struct fuzz_input *input)
{
	const struct fuzz_piece *pieces = input->pieces;
	const struct nc_roles roles = { list_in(pieces + 1), list_in(pieces + 2),
					list_in(pieces + 3) };
	struct nc_topology topology;
	bool accepted = load(&topology, fuzz_file("network", pieces), &roles);

	if (accepted)
		check_written(&topology);
	nc_topology_free(&topology);
	return accepted;
}

static void seed_lab_files(void)
{
	uint16_t wide[sizeof(lab_file)] = { 0xfeff };

	seed_add_text(lab_file);
	seed_end();
	for (size_t i = 0; lab_file[i]; i++)
		wide[i + 1] = (uint8_t)lab_file[i];
	seed_add(wide, sizeof(wide));
	seed_end();
}

static void seed_graphml(void)
{
	seed_add_text("<graphml xmlns='http://graphml.graphdrawing.org/xmlns'>\n"
		      "<key id='r' for='node' attr.name='role'><default>router</default></key>\n"
		      "<key id='d' for='edge' attr.name='delay_ms' attr.type='double'/>\n"
		      "<key id='w' for='edge' attr.name='weight'/><graph>\n"
		      "<node id='a'><data key='r'>source</data></node><node id='b'/>\n"
		      "<node id='c'><data key='r'>receiver</data></node>\n"
		      "<edge source='a' target='b'><data key='d'>2.5</data></edge>\n"
		      "<edge source='b' target='c'><data key='w'>3</data></edge>\n"
		      "</graph></graphml>\n");
	seed_end();
	seed_add_text(
		"<?xml version='1.0'?><graphml><key id='l' attr.name='label'/>\n"
		"<key id='y' attr.name='Latitude'/><key id='x' attr.name='Longitude'/><graph>\n"
		"<node id='0'><data key='l'>A town</data><data key='x'>4</data>\n"
		"<data key='y'>52.1</data></node>\n"
		"<node id='1'><data key='x'>-3</data><data key='y'>40</data></node>\n"
		"<edge source='0' target='1'/></graph></graphml>\n");
	seed_add_text("0=2");
	seed_add_text("1");
	seed_add_text("all");
	seed_end();
}

static bool accepts_trace(const struct fuzz_input *input)
{
	static const struct nc_sim_settings settings = { .block_bytes = 1 << 20 };
	const struct fuzz_piece network = { (uint8_t *)lab_file, strlen(lab_file) };
	static struct nc_topology topology;
	struct nc_workload workload;
	bool accepted;

	if (!topology.member_count) {
		MUST(load(&topology, fuzz_file("network", &network), &(struct nc_roles){}));
		topology.path = "network"; /* the file's own lasts only for this input */
	}
	accepted = !nc_workload_init(&workload, &topology, &settings,
				     fuzz_file("trace.csv", input->pieces), &error);
	for (size_t i = 0; accepted && i < workload.trace_count; i++) {
		const struct nc_sim_request *request = &workload.trace[i];

		MUST(request->content < workload.content_count);
		MUST(workload.contents[request->content].bytes);
		MUST(request->user == NC_NONE || topology.members[request->user].kind == NC_HOST);
		MUST(!i || request[-1].time_ns <= request->time_ns);
	}
	nc_workload_free(&workload);
	return accepted;
}

static void seed_traces(void)
{
	seed_add_text("time,user,content,source,size\n0.5,h1,\"a, b\",origin,2MiB\n7,h2,c,,\n");
	seed_end();
	seed_add_text("h1;one\r\nh2;two\r\n");
	seed_end();
}

const struct fuzz_parser fuzz_parsers[] = {
	{ accepts_topology, seed_lab_files },
	{ accepts_topology, seed_graphml },
	{ accepts_trace, seed_traces },
	{},
};
