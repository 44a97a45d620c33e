#include "plan/layout.h"

#include <errno.h>
#include <igraph.h>

#include "plan/memory.h"

#define MAX_SPRING_MEMBERS 1000 /* that layout takes quadratic time */
#define SPRING_ROUNDS	   50
#define MAX_DRAWN_MEMBERS  20000

static int checked(igraph_error_t code, struct nc_error *error)
{
	return code ? nc_fail(error, EIO, "igraph: %s", igraph_strerror(code)) : 0;
}

static int convert(const struct nc_topology *topology, igraph_t *graph, struct nc_error *error)
{
	uint32_t arcs = 2 * topology->link_count;
	igraph_vector_int_t ends;
	igraph_error_t code;

	igraph_set_error_handler(igraph_error_handler_ignore);
	igraph_set_warning_handler(igraph_warning_handler_ignore);
	code = igraph_vector_int_init(&ends, arcs);
	if (code)
		return checked(code, error);
	for (uint32_t arc = 0; arc < arcs; arc++)
		VECTOR(ends)[arc] = nc_arc_from(topology, arc);
	code = igraph_create(graph, &ends, topology->member_count, IGRAPH_UNDIRECTED);
	igraph_vector_int_destroy(&ends);
	return checked(code, error);
}

static igraph_error_t lay_out(const igraph_t *graph, igraph_matrix_t *places)
{
	igraph_integer_t count = igraph_vcount(graph);

	igraph_rng_seed(igraph_rng_default(), 1);
	if (count > MAX_SPRING_MEMBERS)
		return igraph_layout_reingold_tilford_circular(graph, places, IGRAPH_ALL, NULL,
							       NULL);
	return igraph_layout_kamada_kawai(graph, places, false, SPRING_ROUNDS * count, 0, count,
					  NULL, NULL, NULL, NULL, NULL);
}

int nc_layout(const struct nc_topology *topology, struct nc_point *points, struct nc_error *error)
{
	igraph_matrix_t places;
	igraph_t graph;
	int err;

	if (topology->member_count > MAX_DRAWN_MEMBERS)
		return nc_fail(error, EINVAL, "%s: a drawing holds at most %d members",
			       topology->path, MAX_DRAWN_MEMBERS);
	err = convert(topology, &graph, error);
	if (err)
		return err;
	err = checked(igraph_matrix_init(&places, 0, 0), error);
	if (err)
		goto out;
	err = checked(lay_out(&graph, &places), error);
	for (uint32_t m = 0; m < topology->member_count && !err; m++)
		points[m] = (struct nc_point){ MATRIX(places, m, 0), MATRIX(places, m, 1) };
	igraph_matrix_destroy(&places);
out:
	igraph_destroy(&graph);
	return err;
}
