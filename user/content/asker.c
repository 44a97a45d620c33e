#include "content/asker.h"

void nc_asker_answer(struct nc_content_host *host, const struct nc_asker *asker,
		     const struct nc_open *opened)
{
	struct nc_message reply;

	nc_message_init(&reply, NC_OPENED, NULL, sizeof(reply.open));
	reply.hdr.nonce = asker->nonce;
	reply.open = *opened;
	reply.open.abilities = asker->told;
	nc_control_send(host->control, &asker->peer, &reply);
}

void nc_asker_tell(struct nc_block_cache *cache, const struct nc_asker *asker,
		   enum nc_open_status status)
{
	struct nc_block_entry *block = nc_block_cache_find(cache, &asker->request.ref.id);
	const struct nc_pull *pull = block ? nc_block_entry_pull(block) : NULL;
	struct nc_open opened = { .ref = asker->request.ref, .status = status };

	if (pull)
		opened.progress = htonl(pull->pieces.received + ntohl(pull->answer.progress));
	nc_asker_answer(cache->host, asker, &opened);
}
