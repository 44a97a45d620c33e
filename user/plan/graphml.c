/*
 * This reads with libxml2, as igraph does underneath. igraph's own reader merges duplicate nodes,
 * invents those that an edge misspells, and keeps no line numbers.
 */
#include "plan/graphml.h"

#include <ctype.h>
#include <errno.h>
#include <libxml/parser.h>
#include <math.h>
#include <string.h>

#include "plan/memory.h"
#include "plan/roles.h"

#define DEFAULT_DELAY_MS 2.0
#define FIBRE_KM_PER_MS	 200.0
#define EARTH_RADIUS_KM	 6371.0
#define MAX_LINK_WEIGHT	 1e7
#define MAX_RATE_MBIT	 1e9

enum attribute {
	ROLE,
	CACHE,
	CONTENT,
	USERS,
	LABEL,
	INTERNAL,
	LATITUDE,
	LONGITUDE,
	DELAY_MS, /* the first of an edge's */
	WEIGHT,
	RATE_MBIT,
	SPEED_BITS,
	ATTRIBUTES
};

static const char *const attribute_names[ATTRIBUTES] = {
	"role",	    "cache",	 "content",  "users",  "label",	    "Internal",
	"Latitude", "Longitude", "delay_ms", "weight", "rate_mbit", "LinkSpeedRaw",
};

struct value {
	char text[NC_MAX_NAME_BYTES + 2]; /* a byte more, so that an overlong name stays so */
};

struct place {
	bool known;
	double latitude, longitude; /* in radians */
};

struct graphml_reader {
	struct nc_topology *topology;
	struct nc_error *error;
	json_t *attribute_of; /* by a key's id */
	struct value defaults[ATTRIBUTES];
	bool has_roles;
	struct place *places;
	size_t place_room;
	/* The node or edge being read. */
	const xmlNode *element;
	char title[2 * sizeof(struct value) + 16];
	struct value values[ATTRIBUTES];
};

#define fail(reading, ...)                                                                        \
	nc_fail_at((reading)->error, (reading)->topology->path, xmlGetLineNo((reading)->element), \
		   __VA_ARGS__)

static bool is(const xmlNode *element, const char *name)
{
	return element->type == XML_ELEMENT_NODE && !strcmp((const char *)element->name, name);
}

/* Trims and frees what libxml2 returned. */
static struct value take(xmlChar *text)
{
	const char *start = text ? (const char *)text : "";
	struct value value;
	size_t bytes;

	start += strspn(start, " \t\n");
	bytes = strnlen(start, sizeof(value.text) - 1);
	while (bytes && isspace((unsigned char)start[bytes - 1]))
		bytes--;
	*(char *)mempcpy(value.text, start, bytes) = '\0';
	xmlFree(text);
	return value;
}

static struct value property(const xmlNode *element, const char *name)
{
	return take(xmlGetProp(element, (const xmlChar *)name));
}

static void read_key(struct graphml_reader *reading, const xmlNode *key)
{
	struct value id = property(key, "id"), name = property(key, "attr.name");
	struct value owner = property(key, "for");

	for (int a = 0; a < ATTRIBUTES; a++) {
		if (strcasecmp(*name.text ? name.text : id.text, attribute_names[a]) != 0 ||
		    !strcmp(owner.text, a < DELAY_MS ? "edge" : "node") ||
		    !strcmp(owner.text, "graph"))
			continue;
		json_object_set_new_nocheck(reading->attribute_of, id.text, json_integer(a));
		reading->has_roles |= a == ROLE || a == CONTENT || a == USERS;
		for (const xmlNode *child = key->children; child; child = child->next) {
			if (is(child, "default"))
				reading->defaults[a] = take(xmlNodeGetContent(child));
		}
	}
}

static int read_values(struct graphml_reader *reading)
{
	memcpy(reading->values, reading->defaults, sizeof(reading->values));
	for (const xmlNode *data = reading->element->children; data; data = data->next) {
		const json_t *attribute;

		if (is(data, "graph"))
			return fail(reading, "%s holds a graph of its own; ungroup it",
				    reading->title);
		if (!is(data, "data"))
			continue;
		attribute = json_object_get(reading->attribute_of, property(data, "key").text);
		if (attribute)
			reading->values[json_integer_value(attribute)] =
				take(xmlNodeGetContent(data));
	}
	return 0;
}

/* This and read_flag() leave *@value as it is if the attribute is absent. */
static int read_number(const struct graphml_reader *reading, enum attribute attribute, double low,
		       double high, double *value)
{
	const char *text = reading->values[attribute].text;
	bool negative = *text == '-';

	if (!*text)
		return 0;
	if (nc_text_number(text + negative, value)) {
		*value *= negative ? -1 : 1;
		if (*value >= low && *value <= high)
			return 0;
	}
	return fail(reading, "%s: %s '%s' is not a number from %g to %g", reading->title,
		    attribute_names[attribute], text, low, high);
}

static int read_flag(const struct graphml_reader *reading, enum attribute attribute, bool *value)
{
	const char *text = reading->values[attribute].text;

	if (!*text)
		return 0;
	*value = !strcasecmp(text, "true") || !strcmp(text, "1");
	if (*value || !strcasecmp(text, "false") || !strcmp(text, "0"))
		return 0;
	return fail(reading, "%s: %s '%s' is neither true nor false", reading->title,
		    attribute_names[attribute], text);
}

static int read_role(const struct graphml_reader *reading, struct nc_topology_member *member)
{
	const char *role = reading->values[ROLE].text;
	bool internal = true, caches;
	int err = read_flag(reading, INTERNAL, &internal);

	/* The Zoo marks peers and upstream providers as not internal. Content comes from there. */
	member->content = !strcasecmp(role, "source") || (!reading->has_roles && !internal);
	member->users = !strcasecmp(role, "receiver");
	if (*role && !member->content && !member->users && strcasecmp(role, "router") != 0)
		return fail(reading, "%s: role '%s' is not source, receiver or router",
			    reading->title, role);
	err = err ?: read_number(reading, CONTENT, 0, NC_MAX_WEIGHT, &member->content);
	err = err ?: read_number(reading, USERS, 0, NC_MAX_WEIGHT, &member->users);
	caches = !member->content && !member->users && (!*role || !strcasecmp(role, "router"));
	err = err ?: read_flag(reading, CACHE, &caches);
	member->kind = caches ? NC_NODE : NC_ROUTER;
	return err;
}

static int read_node(struct graphml_reader *reading)
{
	struct value id = property(reading->element, "id");
	const char *label = reading->values[LABEL].text;
	double latitude = NAN, longitude = NAN;
	int number, err;

	if (!*id.text)
		return fail(reading, "a node needs an id");
	snprintf(reading->title, sizeof(reading->title), "node %s", id.text);
	number = read_values(reading)
			 ?: nc_topology_add_member(reading->topology, id.text, NC_NODE,
						   xmlGetLineNo(reading->element), reading->error);
	if (number < 0)
		return number;
	if (*label)
		reading->topology->members[number].label = nc_must(strdup(label));
	err = read_number(reading, LATITUDE, -90, 90, &latitude);
	err = err ?: read_number(reading, LONGITUDE, -360, 360, &longitude);
	NC_GROW(reading->places, reading->place_room, number + 1);
	reading->places[number] = (struct place){ !isnan(latitude + longitude),
						  latitude * M_PI / 180, longitude * M_PI / 180 };
	return err ?: read_role(reading, &reading->topology->members[number]);
}

static double guess_delay_ms(const struct place *a, const struct place *b)
{
	double cosine;

	if (!a->known || !b->known)
		return DEFAULT_DELAY_MS;
	cosine = sin(a->latitude) * sin(b->latitude) +
		 cos(a->latitude) * cos(b->latitude) * cos(a->longitude - b->longitude);
	return acos(CLAMP(cosine, -1, 1)) * EARTH_RADIUS_KM / FIBRE_KM_PER_MS;
}

static int read_link(const struct graphml_reader *reading, struct nc_link *link)
{
	double delay_ms =
		guess_delay_ms(&reading->places[link->ends[0]], &reading->places[link->ends[1]]);
	double weight = 1, rate_mbit = 0, speed_bits = 0;
	int err = read_number(reading, DELAY_MS, 0, NC_MAX_DELAY_NS / 1e6, &delay_ms);

	err = err ?: read_number(reading, WEIGHT, 1.0 / NC_UNIT_COST, MAX_LINK_WEIGHT, &weight);
	err = err ?: read_number(reading, RATE_MBIT, 0, MAX_RATE_MBIT, &rate_mbit);
	err = err ?: read_number(reading, SPEED_BITS, 0, MAX_RATE_MBIT * 1e6, &speed_bits);
	if (err)
		return err;
	link->cost = llround(weight * NC_UNIT_COST);
	link->delay_ns = llround(delay_ms * 1e3) * NC_US;
	link->rate_bits_per_s = llround(rate_mbit > 0 ? rate_mbit * 1e6 : speed_bits);
	return 0;
}

static int read_edge(struct graphml_reader *reading)
{
	struct nc_topology *topology = reading->topology;
	struct value names[2] = { property(reading->element, "source"),
				  property(reading->element, "target") };
	struct nc_link link = { .line = xmlGetLineNo(reading->element) };
	uint32_t twin;
	int number;

	snprintf(reading->title, sizeof(reading->title), "edge %s - %s", names[0].text,
		 names[1].text);
	for (int side = 0; side < 2; side++) {
		link.ends[side] = nc_topology_find(topology, names[side].text);
		if (link.ends[side] == NC_NONE || !reading->places)
			return fail(reading, "%s: there is no node '%s'", reading->title,
				    names[side].text);
	}
	number = read_values(reading) ?: read_link(reading, &link);
	if (number || link.ends[0] == link.ends[1])
		return number;
	/* Parallel edges are one link: routing uses the cheapest, and equals add their rates. */
	twin = nc_topology_find_link(topology, link.ends[0], link.ends[1]);
	if (twin != NC_NONE && link.cost >= topology->links[twin].cost) {
		if (link.cost == topology->links[twin].cost)
			topology->links[twin].rate_bits_per_s += link.rate_bits_per_s;
		return 0;
	}
	number = twin != NC_NONE ? (int)twin
				 : nc_topology_add_link(topology, link.ends[0], link.ends[1],
							link.line, reading->error);
	if (number >= 0)
		topology->links[number] = link;
	return MIN(number, 0);
}

static int read_each(struct graphml_reader *reading, const xmlNode *graph, const char *name,
		     int (*read)(struct graphml_reader *reading))
{
	int err = 0;

	for (const xmlNode *child = graph->children; child && !err; child = child->next) {
		reading->element = child;
		if (is(child, name))
			err = read(reading);
		else if (is(child, "hyperedge"))
			err = fail(reading, "a hyperedge is not a link; use a node and edges");
	}
	return err;
}

static int read_document(struct graphml_reader *reading, const xmlDoc *document)
{
	const xmlNode *root = xmlDocGetRootElement(document), *graph = NULL;
	int err;

	reading->element = root;
	/* A few nested entities can expand to gigabytes, and no GraphML writer uses them. */
	if (document->intSubset && document->intSubset->entities)
		return fail(reading, "the file declares entities; write their text out");
	for (const xmlNode *child = root->children; child; child = child->next) {
		if (is(child, "key"))
			read_key(reading, child);
		if (!is(child, "graph"))
			continue;
		reading->element = child;
		if (graph)
			return fail(reading, "a second graph; keep one to a file");
		graph = child;
	}
	if (!graph || !is(root, "graphml"))
		return fail(reading, "this is not GraphML: expected a <graph> inside <graphml>");
	err = read_each(reading, graph, "node", read_node)
		      ?: read_each(reading, graph, "edge", read_edge);
	if (!err && !reading->has_roles)
		nc_roles_from_degree(reading->topology);
	return err;
}

#if LIBXML_VERSION >= 21200
typedef const xmlError xml_problem;
#else
typedef xmlError xml_problem;
#endif

/* The later errors only follow from the first. */
static void on_xml_error(void *context, xml_problem *problem)
{
	struct graphml_reader *reading = context;
	const char *message = problem->message ?: "";

	if (!*reading->error->text && problem->level == XML_ERR_FATAL)
		nc_fail_at(reading->error, reading->topology->path, problem->line, "bad XML: %.*s",
			   (int)strcspn(message, "\n"), message);
}

int nc_graphml_read(struct nc_topology *topology, struct nc_text *text, struct nc_error *error)
{
	struct graphml_reader reading = { topology, error, .attribute_of = nc_must(json_object()) };
	int flags = XML_PARSE_NONET | XML_PARSE_BIG_LINES | XML_PARSE_COMPACT | XML_PARSE_NOBLANKS;
	char *start = strchr(text->bytes, '<'), *end = strstr(start, "?>");
	xmlDoc *document;
	int err = -EINVAL;

	/* A declaration is wrong once the text is recoded, and illegal after a blank line. */
	if (!strncmp(start, "<?xml ", 6) && end && (text->recoded || start != text->bytes))
		memset(start, ' ', end + 2 - start);
	*error->text = '\0';
	xmlSetStructuredErrorFunc(&reading, on_xml_error);
	document = xmlReadMemory(text->bytes, strlen(text->bytes), NULL, NULL, flags);
	xmlSetStructuredErrorFunc(NULL, NULL);
	if (document)
		err = read_document(&reading, document);
	else if (!*error->text)
		nc_fail_at(error, topology->path, 1, "bad XML");
	xmlFreeDoc(document);
	json_decref(reading.attribute_of);
	free(reading.places);
	return err;
}
