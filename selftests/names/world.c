#include "names/world.h"

#include <stdio.h>

const struct world *world;
struct nc_directory *nodes[MAX_NODES];
size_t max_entries;

static struct outcome last;

void enter(const struct world *which)
{
	for (int number = 1; number < MAX_NODES; number++) {
		if (nodes[number])
			world->stop_node(number);
	}
	if (world)
		world->set_resolver(false);
	world = which;
	max_entries = 1 << 20;
	world->set_resolver(true);
	for (int number = 1; number <= 6; number++)
		world->start_node(number);
}

void restart_node(int number)
{
	world->stop_node(number);
	world->start_node(number);
}

void run_for(uint64_t duration_ns)
{
	for (uint64_t end_ns = world->now_ns() + duration_ns; world->now_ns() < end_ns;)
		world->step();
}

bool has_settled(const struct nc_directory *node)
{
	return nc_session_is_settled(&node->sessions[NC_SCOPE_GLOBAL]);
}

static bool is_settled(void)
{
	for (int number = 1; number < MAX_NODES; number++) {
		if (nodes[number] &&
		    !(has_settled(nodes[number]) &&
		      nc_session_is_settled(&nodes[number]->sessions[NC_SCOPE_DOMAIN])))
			return false;
	}
	return true;
}

void settle(void)
{
	AWAIT(is_settled());
}

struct nc_address address_of(int number)
{
	return (struct nc_address){ nc_ip_from_v4(htonl(0x0a000000 + number)), htons(NC_PORT), 0 };
}

int enrs_of(int number)
{
	return 2 - number % 2;
}

struct nc_block_id *block(uint32_t number)
{
	static struct nc_block_id id;

	REQUIRE(nc_block_name(&id, &number, sizeof(number)));
	return &id;
}

struct nc_publication *publication(const char *name, uint64_t version)
{
	static struct nc_publication made;

	made = (struct nc_publication){ .version = htobe64(version), .files = htonl(7) };
	snprintf(made.name, sizeof(made.name), "%s", name);
	return &made;
}

struct nc_publication *extended(const char *name, uint32_t version)
{
	struct nc_publication *made = publication(name, version);

	made->root_v2 = (struct nc_block_ref){ *block(version), htonl(1000 + version) };
	return made;
}

bool is_extended(const struct nc_publication *found, uint32_t version)
{
	return be64toh(found->version) == version &&
	       ntohl(found->root_v2.bytes) == 1000 + version &&
	       nc_block_equal(&found->root_v2.id, block(version));
}

void keep(void *context, const struct nc_answer *answer)
{
	struct outcome *outcome = context;

	outcome->answers++;
	outcome->status = answer->status;
	outcome->doubt = answer->doubt;
	outcome->count = answer->count;
	outcome->more = answer->more;
	for (unsigned int i = 0; i < answer->count; i++) {
		if (answer->holders)
			outcome->holders[i] = answer->holders[i];
		else
			outcome->publications[i] = answer->publications[i];
	}
}

static struct outcome *fresh(void)
{
	return memset(&last, 0, sizeof(last));
}

static const struct outcome *wait_for(const struct nc_question *question)
{
	REQUIRE(question && !last.answers);
	AWAIT(last.answers);
	CU_ASSERT_EQUAL(last.answers, 1);
	return &last;
}

const struct outcome *locate(int asker, uint32_t number, enum nc_scope scope)
{
	return wait_for(nc_directory_locate(nodes[asker], block(number), scope, keep, fresh()));
}

const struct outcome *look_up(int asker, const char *name)
{
	return wait_for(nc_directory_look_up(nodes[asker], name, keep, fresh()));
}

const struct outcome *list(int asker, const char *after)
{
	return wait_for(nc_directory_list(nodes[asker], after, keep, fresh()));
}

const struct outcome *bind_name(int origin, const struct nc_publication *what)
{
	return wait_for(nc_directory_bind(nodes[origin], what, keep, fresh()));
}

bool held_by(int asker, uint32_t number, enum nc_scope scope, const char *expected)
{
	const struct outcome *found = locate(asker, number, scope);
	char text[128] = "";
	size_t used = 0;

	for (int node = 0; node < MAX_NODES; node++) {
		struct nc_address address = address_of(node);

		for (unsigned int i = 0; i < found->count; i++) {
			if (nc_address_equal(&found->holders[i].node, &address))
				used += snprintf(text + used, sizeof(text) - used, "%s%d%s",
						 used ? " " : "", node,
						 found->holders[i].origin ? "*" : "");
		}
	}
	return !found->status && !found->count == !used && !strcmp(text, expected);
}

int64_t version_at(int asker, const char *name)
{
	const struct outcome *found = look_up(asker, name);

	return found->status ?: (int64_t)be64toh(found->publications[0].version);
}
