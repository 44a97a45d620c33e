#include "plan/drawing.h"

#include <inttypes.h>
#include <libxml/entities.h>
#include <math.h>

#include "plan/layout.h"
#include "plan/memory.h"
#include "util/text.h"

#define MARGIN_PX    70.0
#define MEMBER_PX    120.0 /* the side of the square that a member has to itself, on average */
#define MIN_SIDE_PX  480.0
#define MIN_NODE_PX  3.0
#define MAX_NODE_PX  24.0
#define LEGEND_PX    24.0
#define LEGEND_STEP  110.0
#define LABEL_GAP_PX 12.0

enum shape {
	NODE,
	SOURCE,
	USERS,
	OTHER,
	SHAPES
};

static const char *const shape_names[SHAPES] = { "node", "source", "users", "other" };

static const char style[] =
	"line{stroke:#b8bcc2}.node{fill:#2a78d6;fill-opacity:.75}.source{fill:#d95f02}"
	".users{fill:#1b9e77}.other{fill:#777}"
	"text{font:11px sans-serif;fill:#222;text-anchor:middle}.key{text-anchor:start}";

/* Moves @points onto a page, and returns the page's size. */
static struct nc_point fit(struct nc_point *points, uint32_t count)
{
	struct nc_point low = points[0], high = points[0];
	double scale;

	for (uint32_t m = 0; m < count; m++) {
		low = (struct nc_point){ MIN(low.x, points[m].x), MIN(low.y, points[m].y) };
		high = (struct nc_point){ MAX(high.x, points[m].x), MAX(high.y, points[m].y) };
	}
	scale = MAX(MEMBER_PX * sqrt(count), MIN_SIDE_PX) /
		MAX(MAX(high.x - low.x, high.y - low.y), 1e-9);
	for (uint32_t m = 0; m < count; m++)
		points[m] = (struct nc_point){ MARGIN_PX + (points[m].x - low.x) * scale,
					       MARGIN_PX + (points[m].y - low.y) * scale };
	return (struct nc_point){ 2 * MARGIN_PX + MAX((high.x - low.x) * scale, MIN_SIDE_PX),
				  2 * MARGIN_PX + (high.y - low.y) * scale };
}

static void draw_shape(FILE *out, enum shape shape, struct nc_point at, double radius_px)
{
	if (shape == SOURCE)
		fprintf(out, "<path class=\"source\" d=\"M%.1f %.1fh12v12h-12z\"/>", at.x - 6,
			at.y - 6);
	else if (shape == USERS)
		fprintf(out, "<path class=\"users\" d=\"M%.1f %.1fl6 11h-12z\"/>", at.x, at.y - 6);
	else
		fprintf(out, "<circle class=\"%s\" cx=\"%.1f\" cy=\"%.1f\" r=\"%.1f\"/>",
			shape_names[shape], at.x, at.y, radius_px);
}

static void draw_member(FILE *out, const struct nc_topology_member *member, struct nc_point at,
			uint64_t blocks, uint64_t most_blocks)
{
	double radius_px = MAX(MAX_NODE_PX * sqrt((double)blocks / most_blocks), MIN_NODE_PX);
	enum shape shape = member->content > 0 ? SOURCE : member->users > 0 ? USERS : OTHER;
	char name[NC_MAX_NAME_BYTES + 1];
	xmlChar *escaped;

	nc_printable(name, sizeof(name), member->label ?: member->name);
	escaped = nc_must(xmlEncodeSpecialChars(NULL, (const xmlChar *)name));
	draw_shape(out, member->kind == NC_NODE ? NODE : shape, at, radius_px);
	fprintf(out, "<text x=\"%.1f\" y=\"%.1f\">%s", at.x,
		at.y + MAX(radius_px, 6) + LABEL_GAP_PX, (const char *)escaped);
	if (member->kind == NC_NODE)
		fprintf(out, ": <tspan font-weight=\"bold\">%" PRIu64 "</tspan>", blocks);
	fputs("</text>\n", out);
	xmlFree(escaped);
}

static void draw(FILE *out, const struct nc_topology *topology, const uint64_t *blocks,
		 struct nc_point *points)
{
	struct nc_point page = fit(points, topology->member_count);
	uint64_t most_blocks = 1;

	fprintf(out,
		"<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 %.0f %.0f\">\n"
		"<style>%s</style>\n<rect width=\"100%%\" height=\"100%%\" fill=\"#fff\"/>\n",
		page.x, page.y, style);
	for (uint32_t l = 0; l < topology->link_count; l++) {
		const uint32_t *ends = topology->links[l].ends;

		fprintf(out, "<line x1=\"%.1f\" y1=\"%.1f\" x2=\"%.1f\" y2=\"%.1f\"/>\n",
			points[ends[0]].x, points[ends[0]].y, points[ends[1]].x, points[ends[1]].y);
	}
	for (uint32_t m = 0; m < topology->member_count; m++)
		most_blocks = MAX(most_blocks, blocks[m]);
	for (uint32_t m = 0; m < topology->member_count; m++)
		draw_member(out, &topology->members[m], points[m], blocks[m], most_blocks);
	for (enum shape shape = 0; shape < SHAPES; shape++) {
		struct nc_point at = { LEGEND_PX + shape * LEGEND_STEP, LEGEND_PX };

		draw_shape(out, shape, at, shape == NODE ? 2 * MIN_NODE_PX : MIN_NODE_PX);
		fprintf(out, "<text class=\"key\" x=\"%.0f\" y=\"%.0f\">%s%s</text>\n", at.x + 10,
			at.y + 4, shape_names[shape], shape == NODE ? ": blocks" : "");
	}
	fputs("</svg>\n", out);
}

int nc_drawing_write(const struct nc_topology *topology, const uint64_t *blocks, const char *path,
		     struct nc_error *error)
{
	struct nc_point *points;
	FILE *out = NULL;
	int err;

	NC_NEW(points, topology->member_count);
	err = nc_layout(topology, points, error) ?: nc_result_open(&out, path, error);
	if (!err) {
		draw(out, topology, blocks, points);
		err = nc_result_close(out, path, error);
	}
	free(points);
	return err;
}
