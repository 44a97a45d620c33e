#include "content/placement.h"

_Static_assert(sizeof(struct nc_trail) == sizeof(((struct nc_open *)0)->trail), "it is copied");

struct placement_step {
	struct nc_placement_policy policy;
	struct nc_placement_node node;
	struct nc_trail trail;
};

/* From the wire's order to the host's, or back. PLABC's part is all bytes. */
static void swap_bytes(struct placement_step *step)
{
	if (step->policy.kind == NC_PLACE_PLABC)
		return;
	step->trail.below_blocks = htonl(step->trail.below_blocks);
	step->trail.above_blocks = htonl(step->trail.above_blocks);
}

/* What this node takes in, over the rate of its fastest port. */
static float upstream_load(struct nc_placer *placer)
{
	uint64_t bits_per_s = placer->host->ops->fastest_port_bits_per_s(placer->host);

	return bits_per_s ? 8 * placer->bytes_in.per_s / bits_per_s : 0;
}

static struct placement_step begin(struct nc_placer *placer, const struct nc_open *open)
{
	const struct nc_content_settings *settings = &placer->host->settings;
	struct placement_step step = {
		.policy = { MIN(open->placement, NC_PLACE_NONE), settings->placement_probability,
			    NC_TIME_WINDOW_DEFAULT },
		.node = {
			.capacity_blocks = CLAMP(settings->store_bytes / NC_BLOCK_BYTES, 1, UINT32_MAX),
			.centrality = settings->centrality,
			.requests_per_s = placer->requests.per_s,
			.replacements_per_s = placer->store->replacements.per_s,
			.upstream_load = upstream_load(placer),
		},
	};

	memcpy(&step.trail, open->trail, sizeof(step.trail));
	swap_bytes(&step);
	return step;
}

static void end(struct placement_step *step, struct nc_open *open)
{
	swap_bytes(step);
	memcpy(open->trail, &step->trail, sizeof(step->trail));
}

void nc_placer_request(struct nc_placer *placer, struct nc_open *request)
{
	struct placement_step step = begin(placer, request);

	if (placer->store->disk.open)
		nc_placement_request(&step.policy, &step.trail, &step.node);
	end(&step, request);
}

void nc_placer_serve(struct nc_placer *placer, struct nc_open *opened)
{
	struct placement_step step = begin(placer, opened);

	nc_placement_serve(&step.policy, &step.trail,
			   opened->source == NC_FROM_ORIGIN ? NULL : &step.node, drand48());
	end(&step, opened);
}

bool nc_placer_response(struct nc_placer *placer, struct nc_open *opened, struct nc_rit_entry *rit)
{
	struct placement_step step = begin(placer, opened);
	bool keep = placer->store->disk.open &&
		    nc_placement_response(&step.policy, &step.trail, &step.node, drand48());

	*rit = (struct nc_rit_entry){ .distance = step.trail.passed };
	end(&step, opened);
	placer->bytes_in.count += nc_form_read(opened).bytes;
	/* Only the nodes on its tree keep a multicast segment: only they see its transfer end. */
	return keep && placer->host->settings.placement != NC_PLACE_NONE &&
	       !nc_block_is_segment(&opened->ref.id);
}
