/* One NAME request while a node serves it, and the ways in which it can wait or end. */
#ifndef NC_CONTENT_NAME_EXCHANGE_H
#define NC_CONTENT_NAME_EXCHANGE_H

#include "content/copies.h"
#include "content/upload.h"

/* What all requests share. */
struct nc_name_requests {
	struct nc_content_host *host;
	struct nc_block_cache *cache;
	struct nc_fetcher *fetcher;
	struct nc_publications *publications;

	struct nc_copies copies;
	LIST_HEAD(, nc_name_exchange) all;
	unsigned int count;
};

enum nc_exchange_step {
	NC_EXCHANGE_UPLOADING, /* a publisher's blocks */
	NC_EXCHANGE_ASKING,    /* the resolver */
	NC_EXCHANGE_DELAYED,   /* the resolver is asked again when the host next asks */
	NC_EXCHANGE_WRITING,   /* the record, which the pool has */
	NC_EXCHANGE_BINDING,
	NC_EXCHANGE_COPYING, /* to other nodes */
	NC_EXCHANGE_ENDED,
};

struct nc_name_exchange;
typedef void nc_exchange_fn(struct nc_name_exchange *exchange);

/* The question of how many nodes pin one name of a list. */
struct nc_copy_count {
	struct nc_name_exchange *exchange;
	struct nc_question *question;
};

struct nc_name_exchange {
	struct nc_name_requests *requests;
	LIST_ENTRY(nc_name_exchange) link;
	struct nc_peer host;
	__be64 nonce;
	uint64_t began_ns, heard_ns;
	bool timed; /* by the host */
	enum nc_exchange_step step;
	nc_exchange_fn *resume; /* after a delay */
	struct nc_name_message answer;

	struct nc_disk_record record;	    /* its publication is the request's subject */
	const struct nc_public_key *signer; /* the subject's, once that has been verified */
	struct nc_upload upload;
	struct nc_question *question;
	struct nc_copy_count counts[NC_LISTED_NAMES];
	struct nc_record_write write;
};

static inline bool nc_exchange_is_change(const struct nc_name_exchange *exchange)
{
	return exchange->answer.operation >= NC_NAME_PUBLISH;
}

void nc_exchange_send_answer(struct nc_name_exchange *exchange);
void nc_exchange_discard(struct nc_name_exchange *exchange);

/* Writes the audit line of a change that this node has made. */
void nc_exchange_on_effect(const struct nc_name_exchange *exchange);

/* Each of the calls below may free the exchange. A change that fails gets an audit line. */
void nc_exchange_end(struct nc_name_exchange *exchange, enum nc_name_status status);
void nc_exchange_refuse(struct nc_name_exchange *exchange, enum nc_name_refusal refusal,
			const char *format, ...) __attribute__((format(printf, 3, 4)));

/* @status is that of a resolver's answer. */
void nc_exchange_refuse_for_resolver(struct nc_name_exchange *exchange, int status);

/* The resolver may not know everything yet, so the host is kept waiting. */
void nc_exchange_delay(struct nc_name_exchange *exchange, int doubt, nc_exchange_fn *resume);

/* @question is NULL if there was no memory for it. */
void nc_exchange_await(struct nc_name_exchange *exchange, enum nc_exchange_step step,
		       struct nc_question *question);

/* The subject's name as it stands, by a look-up's @answer and this node's own record; or NULL. */
const struct nc_publication *nc_exchange_current(const struct nc_name_exchange *exchange,
						 const struct nc_answer *answer);

/* For a name that seems to be unknown: ends the exchange, unless the @answer is in doubt. */
void nc_exchange_end_unknown(struct nc_name_exchange *exchange, const struct nc_answer *answer,
			     nc_exchange_fn *resume);

#endif
