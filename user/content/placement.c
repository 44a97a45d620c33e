#include "content/placement.h"

#include "content/content.h"

_Static_assert(sizeof(struct nc_trail) == sizeof(((struct nc_open *)0)->trail), "it is copied");

struct walk {
	struct nc_placement_policy policy;
	struct nc_placement_node node;
	struct nc_trail trail;
};

/* From the wire's order to the host's, or back. PLABC's part is all bytes. */
static void swap(struct walk *walk)
{
	if (walk->policy.kind == NC_PLACE_PLABC)
		return;
	walk->trail.below_blocks = htonl(walk->trail.below_blocks);
	walk->trail.above_blocks = htonl(walk->trail.above_blocks);
}

/* What this node takes in, over the rate of its fastest port. */
static float upstream_load(struct nc_content *content)
{
	uint64_t bits_per_s = 0;

	nc_for_each_port(port, &content->node->ports)
		bits_per_s = MAX(bits_per_s, port->bits_per_s);
	return bits_per_s ? 8 * content->bytes_in.per_s / bits_per_s : 0;
}

static struct walk begin(struct nc_content *content, const struct nc_open *open)
{
	const struct nc_config *config = &content->node->config;
	struct walk walk = {
		.policy = { MIN(open->placement, NC_PLACE_NONE), config->placement_probability,
			    NC_TIME_WINDOW_DEFAULT },
		.node = {
			.capacity_blocks = CLAMP(config->store_bytes / NC_BLOCK_BYTES, 1, UINT32_MAX),
			.centrality = config->centrality ?: config->interfaces.count,
			.requests_per_s = content->requests.per_s,
			.replacements_per_s = content->store.replacements.per_s,
			.upstream_load = upstream_load(content),
		},
	};

	memcpy(&walk.trail, open->trail, sizeof(walk.trail));
	swap(&walk);
	return walk;
}

static void end(struct walk *walk, struct nc_open *open)
{
	swap(walk);
	memcpy(open->trail, &walk->trail, sizeof(walk->trail));
}

void nc_trail_request(struct nc_content *content, struct nc_open *request)
{
	struct walk walk = begin(content, request);

	if (content->store.disk.open)
		nc_placement_request(&walk.policy, &walk.trail, &walk.node);
	end(&walk, request);
}

void nc_trail_serve(struct nc_content *content, struct nc_open *opened)
{
	struct walk walk = begin(content, opened);

	nc_placement_serve(&walk.policy, &walk.trail,
			   opened->source == NC_FROM_ORIGIN ? NULL : &walk.node, drand48());
	end(&walk, opened);
}

bool nc_trail_response(struct nc_content *content, struct nc_open *opened, struct nc_rit_entry *rit)
{
	struct walk walk = begin(content, opened);
	bool keep = content->store.disk.open &&
		    nc_placement_response(&walk.policy, &walk.trail, &walk.node, drand48());

	*rit = (struct nc_rit_entry){ .distance = walk.trail.passed };
	end(&walk, opened);
	content->bytes_in.count += ntohl(opened->ref.bytes);
	/* Only the nodes on its tree keep a multicast segment: only they see its transfer end. */
	return keep && content->node->config.placement != NC_PLACE_NONE &&
	       !nc_block_is_segment(&opened->ref.id);
}
