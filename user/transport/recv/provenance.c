#include "transport/recv/provenance.h"

#include <errno.h>
#include <inttypes.h>

static bool is_listed_block(const struct nc_segment *segment, const struct nc_block *listed)
{
	struct nc_block block = nc_segment_block(segment);

	return nc_segment_head(segment)->kind == NC_SEGMENT_BLOCK &&
	       nc_place_equal(block.at, listed->at) &&
	       !memcmp(&block.ref, &listed->ref, sizeof(block.ref));
}

/* The place of the next table is known, so what comes there unsigned is not waited for. */
static bool may_be_block(const struct nc_block_map *map, const struct nc_slot *slot)
{
	return map && map->manifest && slot->segment.number > map->next_table &&
	       !nc_segment_is_signed(&slot->segment);
}

bool nc_provenance_begin(struct nc_provenance *check, struct nc_call *call,
			 const struct nc_window *window, const struct nc_slot *slot)
{
	const struct nc_mapped_segment *listed =
		window->map ? nc_block_map_find(window->map, slot->segment.number) : NULL;

	check->segment = nc_segment_without_trailer(&slot->segment, &check->trailer);
	check->call = call && call->trust.count ? call : NULL;
	check->finding = NC_PROVENANCE_UNCHECKED;
	if (!check->call)
		return true;
	if (listed) {
		check->finding = is_listed_block(&check->segment, &listed->block)
					 ? NC_PROVENANCE_LISTED
					 : NC_PROVENANCE_MISLISTED;
		return true;
	}
	/* Files in format 1 are never signed, so a signature there was taken from format 2. */
	if (!window->map && nc_segment_head(&check->segment)->kind == NC_SEGMENT_LISTING)
		check->trailer = (struct nc_segment_trailer){};
	return !may_be_block(window->map, slot);
}

static bool is_outdated(const struct nc_provenance *check)
{
	return be64toh(check->trailer.version) < check->call->options.least_version;
}

bool nc_provenance_verify(struct nc_provenance *check)
{
	struct nc_statement statement;

	if (!check->call || check->finding != NC_PROVENANCE_UNCHECKED)
		return !check->call || check->finding == NC_PROVENANCE_LISTED;
	statement = nc_segment_statement(&check->segment, check->call->options.group,
					 be64toh(check->trailer.version));
	check->finding = nc_trust_check(&check->call->trust, &check->trailer.signature, &statement,
					&check->error)
				 ? NC_PROVENANCE_UNTRUSTED
				 : NC_PROVENANCE_SIGNED;
	return check->finding == NC_PROVENANCE_SIGNED && !is_outdated(check);
}

static int take_signer(const struct nc_provenance *check, struct nc_error *error)
{
	const struct nc_public_key *signer = &check->trailer.signature.signer;
	uint64_t version = be64toh(check->trailer.version);
	struct nearcast_result *result = &check->call->result;
	const struct nearcast_options *options = &check->call->options;

	if (is_outdated(check)) {
		result->reason = NEARCAST_OUTDATED;
		return nc_fail(error, ESTALE,
			       "'%s' is signed as version %" PRIu64
			       ", and this host takes none before %" PRIu64,
			       options->group, version, options->least_version);
	}
	if (!result->signer) {
		nc_call_set_signer(check->call, signer);
		result->version = version;
	}
	if (version == result->version &&
	    !strcmp(result->signer, nc_public_key_format(signer).text))
		return 0;
	result->reason = NEARCAST_UNTRUSTED;
	return nc_fail(error, EPERM, "the parts of '%s' differ in their signer or version",
		       options->group);
}

int nc_provenance_end(struct nc_provenance *check, const struct nc_slot *slot,
		      struct nc_error *error)
{
	if (check->finding == NC_PROVENANCE_SIGNED)
		return take_signer(check, error);
	if (check->finding != NC_PROVENANCE_UNTRUSTED || !slot->failures)
		return 0;
	check->call->result.reason = NEARCAST_UNTRUSTED;
	*error = check->error;
	return -EPERM;
}
