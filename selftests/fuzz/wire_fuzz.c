/* Datagrams: each alone, plain or sealed, and runs of them at the resolvers and at a sender. */
#include "fuzz/fuzz.h"

#include "names/protocol.h"
#include "names/server/group_resolver.h"
#include "names/server/directory_server.h"
#include "transport/relay/merger.h"
#include "transport/relay/siblings.h"
#include "transport/send/roll_call.h"
#include "wire/position.h"
#include "crypto/sealer.h"

#define MUST_END(text) MUST(memchr(text, '\0', sizeof(text)))
#define MOST_ENTRIES   6 /* so that a short input fills a table */

static bool parse(struct nc_message *message, const struct fuzz_piece *piece)
{
	return nc_message_parse(message, piece->data, piece->bytes);
}

static void check_same(const struct nc_publication *a, const struct nc_publication *b)
{
	MUST(!memcmp(a, b, NC_PUBLICATION_BYTES) &&
	     !memcmp(&a->root_v2, &b->root_v2, sizeof(a->root_v2)));
}

/* Written again, it has the same items, and has lost only unknown extensions. */
static void check_request(const struct nc_message *request)
{
	struct nc_message copy = *request;
	struct nc_item item, again;
	size_t copy_offset = 0;

	copy.body_bytes = sizeof(struct nc_directory_request);
	memset(copy.bytes + copy.body_bytes, 0, NC_MAX_BODY - copy.body_bytes);
	for (size_t offset = 0; nc_request_next(request, &offset, &item);) {
		MUST(nc_request_add(&copy, item.op, &item.subject, true));
		MUST(nc_request_next(&copy, &copy_offset, &again) && again.op == item.op);
		check_same(&again.subject.publication, &item.subject.publication);
	}
	MUST(copy.body_bytes <= request->body_bytes && nc_request_is_valid(&copy));
}

static void check_publications(const struct nc_publication *publications, unsigned int count)
{
	MUST(count <= NC_LISTED_NAMES);
	for (unsigned int i = 0; i < count; i++)
		MUST_END(publications[i].name);
}

static void check_name(const struct nc_message *message)
{
	struct nc_name_message name, again;
	struct nc_message copy = {};

	MUST(nc_name_read(&name, message));
	check_publications(name.publications, name.count);
	if (name.status == NC_NAME_FAILED)
		MUST_END(name.reason);
	nc_name_write(&copy, &name);
	MUST(nc_name_read(&again, &copy) && again.count == name.count);
	for (unsigned int i = 0; i < name.count; i++)
		check_same(&again.publications[i], &name.publications[i]);
}

static void check_body(const struct nc_message *message)
{
	struct nc_directory_reply reply;

	switch (message->hdr.type) {
	case NC_ANNOUNCE:
		MUST_END(message->announce.reason);
		MUST(message->announce.verdict_count <= NC_ANNOUNCE_VERDICTS);
		break;
	case NC_REPORT:
		MUST_END(message->report.host);
		MUST_END(message->report.reason);
		break;
	case NC_JOIN:
		MUST_END(message->join.name);
		MUST_END(nc_address_format(&message->join.target).text);
		break;
	case NC_JOIN_ACK:
		MUST(message->join_ack.depth <= NC_MAX_DEPTH);
		MUST(*nc_join_status_text(message->join_ack.status));
		break;
	case NC_RESOLVED:
		MUST(message->resolved.count <= NC_NAME_RECORDS);
		break;
	case NC_NAME:
	case NC_NAME_ACK:
		check_name(message);
		break;
	case NC_DIRECTORY:
		if (nc_request_is_valid(message))
			check_request(message);
		break;
	case NC_DIRECTORY_ACK:
		if (nc_reply_read(&reply, message))
			check_publications(reply.publications, reply.publication_count);
		break;
	}
}

static bool accepts_message(const struct fuzz_input *input)
{
	struct nc_message message, again;

	if (!parse(&message, input->pieces))
		return false;
	check_body(&message);
	MUST(nc_message_parse(&again, &message, nc_message_bytes(&message)));
	MUST(!memcmp(again.bytes, message.bytes, NC_MAX_BODY));
	return true;
}

static void seed_message(const struct nc_message *message)
{
	seed_add(message, nc_message_bytes(message));
}

static void start(struct nc_message *message, enum nc_type type, size_t body_bytes)
{
	nc_message_init(message, type, NULL, body_bytes);
	message->hdr.stamp_us = 0; /* seeds are the same on every run */
}

static struct nc_publication sample_publication(void)
{
	return (struct nc_publication){ "a name", .version = htobe64(1),
					.root_v2.bytes = htonl(1) };
}

static void seed_pages(void)
{
	struct nc_name_message name = { .count = 2, .publications = { sample_publication() } };
	struct nc_directory_reply reply = { .publication_count = 2,
					    .publications = { sample_publication() } };
	struct nc_message message, answer;

	start(&message, NC_NAME_ACK, 0);
	nc_name_write(&message, &name);
	seed_message(&message);
	seed_end();
	nc_reply_write(&answer, &message, &reply);
	seed_message(&answer);
	seed_end();
}

static void seed_every_type(void)
{
#define X(upper, lower, value) NC_##upper,
	static const enum nc_type types[] = { NC_TYPES(X) };
#undef X
	struct nc_message message, parsed;

	for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
		start(&message, types[i], NC_MAX_BODY / 2);
		message.record.depth = message.hdr.stripes = 1;
		if (nc_message_parse(&parsed, &message, nc_message_bytes(&message))) {
			seed_message(&message);
			seed_end();
		}
	}
	seed_pages();
}

static bool accepts_data_header(const struct fuzz_input *input)
{
	const struct fuzz_piece *piece = input->pieces;
	const struct nc_hdr *hdr = (const void *)piece->data;
	struct nc_hdr again = {};
	struct nc_shape shape;

	if (!nc_datagram_type(piece->data, piece->bytes) || !nc_shape_read(&shape, hdr) ||
	    hdr->index >= shape.chunk_packets)
		return false;
	nc_position_write(&again, &shape, nc_position_read(&shape, hdr));
	MUST(again.chunk == hdr->chunk && again.index == hdr->index);
	return true;
}

static void seed_data_header(void)
{
	struct nc_message message;

	start(&message, NC_ODATA, 1);
	nc_position_write(&message.hdr, &(struct nc_shape){ 1400, 64, 0 },
			  (struct nc_position){ 3, 100 });
	seed_message(&message);
	seed_end();
}

static void check_answer(void *answers, UNUSED const struct nc_peer *to,
			 const struct nc_message *answer)
{
	struct nc_message parsed;

	MUST(answer->body_bytes <= NC_MAX_BODY);
	MUST(nc_message_parse(&parsed, answer, nc_message_bytes(answer)));
	MUST(parsed.hdr.type != NC_DIRECTORY_ACK ||
	     nc_reply_read(&(struct nc_directory_reply){}, &parsed));
	++*(size_t *)answers;
}

/* Two bytes that these messages do not use say who sends one, and how much later. */
static struct nc_peer arrive(const struct nc_message *message, uint64_t *now_ns)
{
	*now_ns += (uint64_t)message->hdr.hops * message->hdr.hops * 100 * NC_MS;
	return (struct nc_peer){
		.address = { nc_ip_from_v4(htonl(0x0a000001 + message->hdr.origin)),
			     .port = htons(NC_PORT) },
		.local = nc_ip_from_v4(htonl(0x0a000101)),
	};
}

static bool accepts_at_resolvers(const struct fuzz_input *input)
{
	size_t answers = 0;
	struct nc_server server = { check_answer, &answers, .max_entries = MOST_ENTRIES };
	struct nc_resolver resolver = { check_answer, &answers, .max_leases = MOST_ENTRIES };
	uint64_t now_ns = NC_SEC;
	struct nc_message message;

	nc_server_init(&server);
	for (size_t i = 0; i < input->count && parse(&message, &input->pieces[i]); i++) {
		struct nc_peer from = arrive(&message, &now_ns);
		unsigned int type = message.hdr.type;

		nc_server_expire(&server, now_ns);
		nc_resolver_expire(&resolver, now_ns);
		if (type == NC_DIRECTORY)
			nc_server_receive(&server, &from, &message, now_ns);
		else if (type == NC_REGISTER || type == NC_UNREGISTER || type == NC_RESOLVE)
			nc_resolver_receive(&resolver, &from, &message, now_ns);
		MUST(nc_server_entries(&server) <= MOST_ENTRIES && resolver.leases <= MOST_ENTRIES);
	}
	while (nc_server_expire(&server, NC_NEVER))
		continue;
	nc_resolver_expire(&resolver, NC_NEVER);
	MUST(!nc_server_entries(&server) && !resolver.leases);
	return answers;
}

static void seed_resolvers(void)
{
	union nc_subject subject = { .publication = sample_publication() };
	struct nc_message message;

	for (enum nc_op first = NC_OP_REPLICA; first <= NC_OP_UNBIND; first++) {
		for (enum nc_op op = first; op <= NC_OP_REMEMBER; op += 1 + op % 2) {
			start(&message, NC_DIRECTORY, sizeof(struct nc_directory_request));
			nc_request_of(&message)->session = htobe64(1);
			message.hdr.origin = op;
			nc_request_add(&message, op, &subject, true);
			seed_message(&message);
		}
		seed_end();
	}
	for (enum nc_type type = NC_REGISTER; type <= NC_RESOLVE; type++) {
		start(&message, type, sizeof(message.record));
		message.record.depth = 1;
		seed_message(&message);
	}
	seed_end();
}

static bool accepts_at_sender(const struct fuzz_input *input)
{
	struct nc_call call = { .timeout_ns = 30 * NC_SEC };
	struct nc_receiver_table receivers = { .call = &call };
	uint64_t now_ns = NC_SEC;
	struct nc_message message;
	size_t count;

	for (size_t i = 0; i < input->count && parse(&message, &input->pieces[i]); i++) {
		struct nc_announce announce = {};

		arrive(&message, &now_ns);
		if (message.hdr.type == NC_REPORT)
			nc_receiver_table_on_report(&receivers, &message, now_ns);
		nc_receiver_table_expire(&receivers, i, now_ns);
		nc_receiver_table_fill_verdicts(&receivers, &announce, 2);
		MUST(announce.verdict_count <= 2 && receivers.running <= receivers.count);
	}
	count = receivers.count;
	MUST(nc_receiver_table_publish(&receivers, &call, NC_SEC) <= count);
	free(call.owned);
	nc_receiver_table_free(&receivers);
	return count;
}

static void seed_reports(void)
{
	struct nc_message message;

	for (unsigned int i = 0; i < 3; i++) {
		start(&message, NC_REPORT, offsetof(struct nc_report, reason) + 1);
		message.hdr.stamp_us = htonl(i + 1);
		message.report.receiver = htobe64(1 + i % 2);
		message.report.outcome = i;
		seed_message(&message);
	}
	seed_end();
}

struct summary_way {
	struct nc_branches branches;
	uint64_t now_ns;
};

static void pass_up(void *context, const struct nc_tally *tally)
{
	struct summary_way *way = context;
	struct nc_message message, parsed;

	start(&message, NC_SUMMARY, 0);
	nc_summary_write(&message, tally, way->now_ns);
	MUST(nc_message_parse(&parsed, &message, nc_message_bytes(&message)));
	nc_branches_on_summary(&way->branches, &parsed, way->now_ns);
}

/* Through a relay's merger to the sender. */
static bool accepts_summaries(const struct fuzz_input *input)
{
	struct summary_way way = { .now_ns = NC_SEC };
	struct nc_merger merger = {};
	struct nc_message message;
	size_t taken = 0;

	for (size_t i = 0; i < input->count && parse(&message, &input->pieces[i]); i++) {
		struct nc_tally tally = nc_summary_read(&message, way.now_ns);

		way.now_ns += message.hdr.origin * NC_MS;
		if (message.hdr.type != NC_SUMMARY)
			continue;
		taken += nc_merger_take(&merger, ntohs(message.hdr.child), &tally, way.now_ns);
		nc_merger_run(&merger, false, way.now_ns, pass_up, &way);
		MUST(nc_branches_census(&way.branches).receivers <= NC_MAX_RECEIVERS);
	}
	nc_merger_clear(&merger);
	nc_branches_free(&way.branches);
	return taken;
}

static void seed_summaries(void)
{
	struct nc_message message;

	for (unsigned int i = 1; i <= NC_ALL_STRIPES; i++) {
		start(&message, NC_SUMMARY, 0);
		nc_summary_write(&message,
				 &(struct nc_tally){ .branch = i, .stripes = i, .receivers = i },
				 0);
		seed_message(&message);
	}
	seed_end();
}

static void ignore_child(void *owner UNUSED, void *child UNUSED)
{
}

/* Whatever its children say, a node's plan leads from each of them up to the node. */
static bool accepts_at_planner(const struct fuzz_input *input)
{
	struct nc_sibling *parts[UINT8_MAX + 1] = {};
	struct nc_siblings siblings = {};
	struct nc_arrival arrival;
	uint64_t now_ns = NC_SEC;
	bool planned = false;

	for (size_t i = 0; i < input->count && parse(&arrival.message, &input->pieces[i]); i++) {
		struct nc_sibling **part = &parts[arrival.message.hdr.origin];

		arrival.from = arrive(&arrival.message, &now_ns);
		arrival.routers = arrival.message.hdr.count % 2;
		if (arrival.message.hdr.type == NC_JOIN) {
			nc_siblings_on_join(&siblings, part, NULL, arrival.message.hdr.index % 2,
					    &arrival, now_ns);
		} else {
			nc_siblings_remove(*part, now_ns);
			*part = NULL;
		}
		nc_siblings_run(&siblings, now_ns, ignore_child, NULL);
		for (int stripe = 0; *part && stripe < NC_STRIPES; stripe++) {
			const struct nc_tree_member *at = &(*part)->member;

			for (size_t depth = 0; (at = nc_tree_parent(at, stripe)); planned = true)
				MUST(depth++ < ARRAY_SIZE(parts));
		}
	}
	for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
		nc_siblings_remove(parts[i], now_ns);
	MUST(LIST_EMPTY(&siblings.links) && LIST_EMPTY(&siblings.untold));
	return planned;
}

static void seed_joins(void)
{
	struct nc_message message;
	uint64_t unused = 0;

	for (unsigned int i = 0; i < 8; i++) {
		start(&message, NC_JOIN, sizeof(message.join));
		message.hdr.origin = i % 6;
		message.join.flags = NC_JOIN_TAKES_APART;
		message.join.relay = arrive(&message, &unused).address;
		message.join.plan = message.join.failed = i / 6;
		seed_message(&message);
	}
	seed_end();
}

/* With a fixed key and fixed IDs, so that what is sealed is the same on every run. */
static void start_guard(struct nc_sealer *sealer)
{
	static const struct nc_keyring ring = { { { "a secret", 1 }, { "another", 2 } }, 2 };

	nc_sealer_init(sealer, &ring, 2);
	memset(sealer->session, 's', sizeof(sealer->session));
	memset(sealer->block_nonce, 'n', sizeof(sealer->block_nonce));
}

static enum nc_opening open_piece(struct nc_sealer *sealer, struct fuzz_piece *piece)
{
	__be32 key_id;

	return nc_sealer_open(sealer, piece->data, &piece->bytes, &key_id, NC_SEC);
}

/* The caller frees its data. */
static struct fuzz_piece seal(struct nc_sealer *sealer, const struct fuzz_piece *plain)
{
	const struct nc_hdr *hdr = (const void *)plain->data;
	size_t bytes = plain->bytes + nc_sealer_overhead(sealer, hdr->type);
	struct fuzz_piece sealed = { malloc(bytes), bytes };

	MUST(sealed.data && nc_sealer_seal(sealer, 2, hdr, hdr + 1, plain->bytes - sizeof(*hdr),
					   sealed.data) == bytes);
	return sealed;
}

/* Sealed, it opens as it was, and does not if a bit after its header has changed. */
static void check_sealing(struct nc_sealer *sealer, const struct fuzz_piece *plain)
{
	const size_t head = sizeof(struct nc_hdr);
	struct fuzz_piece sealed = seal(sealer, plain), damaged = seal(sealer, plain);

	damaged.data[head + plain->data[head] * 7UL % (damaged.bytes - head)] ^= 1;
	MUST(open_piece(sealer, &damaged) != NC_OPENING_GOOD);
	MUST(open_piece(sealer, &sealed) == NC_OPENING_GOOD && sealed.bytes == plain->bytes);
	MUST(!memcmp(sealed.data + head, plain->data + head, plain->bytes - head));
	free(sealed.data);
	free(damaged.data);
}

static bool accepts_sealed(const struct fuzz_input *input)
{
	struct nc_sealer own, sealer;
	size_t opened = 0;

	start_guard(&own);
	start_guard(&sealer);
	for (size_t i = 0; i < input->count; i++) {
		struct fuzz_piece piece = input->pieces[i];
		unsigned int type = nc_datagram_type(piece.data, piece.bytes);

		if (type && nc_sealer_overhead(&own, type))
			check_sealing(&own, &piece);
		opened += open_piece(&sealer, &piece) == NC_OPENING_GOOD &&
			  piece.bytes < input->pieces[i].bytes;
	}
	nc_sealer_free(&own);
	nc_sealer_free(&sealer);
	return opened == input->count;
}

static void seed_sealed(void)
{
	static const enum nc_type types[] = { NC_ODATA, NC_BLOCK, NC_JOIN, NC_REPORT };
	struct nc_message message;
	struct nc_sealer sealer;

	start_guard(&sealer);
	for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
		struct fuzz_piece piece;

		start(&message, types[i], 20);
		piece = (struct fuzz_piece){ (uint8_t *)&message, nc_message_bytes(&message) };
		piece = seal(&sealer, &piece);
		seed_add(piece.data, piece.bytes);
		free(piece.data);
	}
	seed_end();
	nc_sealer_free(&sealer);
}

const struct fuzz_parser fuzz_parsers[] = {
	{ accepts_message, seed_every_type },	  { accepts_data_header, seed_data_header },
	{ accepts_at_resolvers, seed_resolvers }, { accepts_at_sender, seed_reports },
	{ accepts_sealed, seed_sealed },	  { accepts_summaries, seed_summaries },
	{ accepts_at_planner, seed_joins },	  {},
};
