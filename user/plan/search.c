#include "plan/search.h"

void nc_search_init(struct nc_search *search, const struct nc_topology *topology)
{
	*search = (struct nc_search){ .topology = topology };
	NC_NEW(search->reached, topology->member_count);
	NC_NEW(search->distance, topology->member_count);
	NC_NEW(search->entry, topology->member_count);
	for (uint32_t m = 0; m < topology->member_count; m++)
		search->distance[m] = NC_UNREACHED;
}

void nc_search_free(struct nc_search *search)
{
	free(search->reached);
	free(search->distance);
	free(search->entry);
	free(search->heap.entries);
}

/*
 * The rule of scripts/lib/paths.awk: of two paths of equal hops into one member, by arcs @a and @b,
 * the better avoids the last-listed link in which they differ.
 */
static bool lab_prefers(const struct nc_search *search, uint32_t a, uint32_t b)
{
	uint32_t last_a = a, last_b = b, on_a, on_b;

	while ((on_a = nc_arc_from(search->topology, a)) !=
	       (on_b = nc_arc_from(search->topology, b))) {
		a = search->entry[on_a];
		b = search->entry[on_b];
		last_a = MAX(last_a, a);
		last_b = MAX(last_b, b);
	}
	return last_a < last_b;
}

static void run(struct nc_search *search, uint32_t root, uint32_t goal, bool by_delay,
		uint64_t bound)
{
	const struct nc_topology *topology = search->topology;
	bool lab_ties = topology->is_lab_file && !by_delay;

	/* A search that stopped at its goal has left members in the queue. */
	while (search->heap.count)
		search->distance[search->heap.entries[--search->heap.count].value] = NC_UNREACHED;
	while (search->count)
		search->distance[search->reached[--search->count]] = NC_UNREACHED;
	search->distance[root] = 0;
	search->entry[root] = NC_NONE;
	nc_heap_push(&search->heap, 0, root);
	while (search->heap.count) {
		struct nc_heap_entry next = nc_heap_pop(&search->heap);
		const struct nc_exit *exit = nc_exits(topology, next.value);

		if (next.key != search->distance[next.value])
			continue;
		search->reached[search->count++] = next.value;
		if (next.value == goal)
			break;
		for (uint32_t left = topology->members[next.value].degree; left--; exit++) {
			const struct nc_link *link = &topology->links[exit->arc / 2];
			uint64_t distance = next.key + (by_delay ? link->delay_ns : link->cost);

			if (distance < search->distance[exit->to] && distance <= bound) {
				search->distance[exit->to] = distance;
				search->entry[exit->to] = exit->arc;
				nc_heap_push(&search->heap, distance, exit->to);
			} else if (lab_ties && distance == search->distance[exit->to] &&
				   lab_prefers(search, exit->arc, search->entry[exit->to])) {
				search->entry[exit->to] = exit->arc;
			}
		}
	}
}

void nc_search_by_cost(struct nc_search *search, uint32_t root, uint32_t goal)
{
	run(search, root, goal, false, NC_UNREACHED);
}

void nc_search_by_delay(struct nc_search *search, uint32_t root, uint64_t bound_ns)
{
	run(search, root, NC_NONE, true, bound_ns);
}
