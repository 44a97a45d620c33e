/* Publications' extensions, resolvers that have `publishers`, the version log, and hosts' reports.
 */
#include "fuzz/fuzz.h"

#include "names/server/directory_server.h"
#include "names/server/group_resolver.h"
#include "names/server/host_table.h"

#define MOST_ENTRIES 8
#define LATEST	     100 /* the version that "ours/n" has had */

static struct nc_publisher lines[] = { { "ours/", 5, {} }, { "open/", 5, {} } };
static const struct nc_publishers publishers = { lines, ARRAY_SIZE(lines), 0 };
static struct nc_signer signer;

static void ignore(const char *format UNUSED, ...)
{
}

static void load_signer(void)
{
	static const char text[] =
		"nearcast-signer-1:"
		"0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef";
	struct nc_error error;

	if (nc_public_key_is_set(&signer.key))
		return;
	MUST(!nc_signer_load(
		&signer, fuzz_file("signer", &(struct fuzz_piece){ (uint8_t *)text, strlen(text) }),
		&error));
	lines[0].key = signer.key;
}

/* The only publications that the signer has ever signed have a root that tells their version. */
static struct nc_publication sample(const char *name, uint64_t version, const char *content_key)
{
	struct nc_publication made = { .version = htobe64(version),
				       .root_v2.bytes = htonl(version),
				       .copies = 2,
				       .withdrawn = !!*content_key,
				       .published_ns = 1 };
	struct nc_signed_fields fields;
	struct nc_statement statement;

	load_signer();
	memcpy(made.content_key, content_key, strlen(content_key));
	nc_publication_set_name(&made, name);
	statement = nc_publication_statement(&made, &fields);
	MUST(nc_sign(&signer, &statement, &made.signature));
	return made;
}

static bool accepts_page(const struct fuzz_input *input)
{
	struct nc_publication first, again;
	uint8_t bytes[NC_MAX_BODY], *end;

	if (!nc_page_read(&first, 1, input->pieces[0].data, input->pieces[0].bytes))
		return false;
	MUST(memchr(first.full_name, '\0', sizeof(first.full_name)));
	MUST(memchr(first.content_key, '\0', sizeof(first.content_key)));
	MUST(first.copies <= NC_MAX_COPIES);
	MUST(sizeof(struct nc_directory_request) + 1 + nc_page_bytes(&first, 1) <= NC_MAX_BODY);
	end = nc_page_write(bytes, &first, 1);
	MUST(nc_page_read(&again, 1, bytes, end - bytes));
	MUST(nc_publication_is_same(&first, &again) && !strcmp(first.full_name, again.full_name));
	MUST(!memcmp(&first.signature, &again.signature, sizeof(first.signature)));
	MUST(nc_publication_has_right_key(&first) == nc_publication_has_right_key(&again));
	return true;
}

static void seed_pages(void)
{
	char name[NC_MAX_NAME + 1] = "";
	struct nc_publication publication;
	uint8_t bytes[NC_MAX_BODY];

	publication = sample(memset(name, 'n', NC_MAX_NAME), 1, "ours/n");
	seed_add(bytes, nc_page_write(bytes, &publication, 1) - bytes);
	seed_end();
}

static void check_answer(void *answers, const struct nc_peer *to UNUSED,
			 const struct nc_message *answer)
{
	struct nc_directory_reply reply = {};

	++*(size_t *)answers;
	MUST(answer->hdr.type != NC_DIRECTORY_ACK || nc_reply_read(&reply, answer));
	for (unsigned int i = 0; i < reply.publication_count; i++) {
		const struct nc_publication *told = &reply.publications[i];
		uint64_t version = be64toh(told->version);

		/* Version 0 only says that the winner of a name has gone. */
		if (!version || !strncmp(told->name, "open/", 5))
			continue;
		MUST(!strncmp(told->name, "ours/", 5) && ntohl(told->root_v2.bytes) == version);
		MUST(strcmp(told->name, "ours/n") != 0 || version >= LATEST);
	}
}

static bool accepts_at_resolvers(const struct fuzz_input *input)
{
	struct nc_guard guard = { &publishers, &(uint32_t){ 0 }, {} };
	size_t answers = 0;
	struct nc_server server = { check_answer, &answers, .max_entries = MOST_ENTRIES,
				    .guard = &guard };
	struct nc_resolver resolver = { check_answer, &answers, .max_leases = MOST_ENTRIES,
					.publishers = &publishers };
	struct nc_message message;

	load_signer();
	nc_version_log_raise(&guard.versions, "ours/n", &signer.key, LATEST);
	nc_server_init(&server);
	for (size_t i = 0; i < input->count && nc_message_parse(&message, input->pieces[i].data,
								input->pieces[i].bytes);
	     i++) {
		struct nc_peer from = { .address = { nc_ip_from_v4(htonl(0x0a000001)),
						     htons(1 + message.hdr.origin), 0 } };

		if (message.hdr.type == NC_DIRECTORY)
			nc_server_receive(&server, &from, &message, NC_SEC);
		else if (message.hdr.type == NC_REGISTER)
			nc_resolver_receive(&resolver, &from, &message, NC_SEC);
	}
	while (nc_server_expire(&server, NC_NEVER))
		continue;
	nc_resolver_expire(&resolver, NC_NEVER);
	MUST(!nc_server_entries(&server) && !resolver.leases);
	nc_version_log_close(&guard.versions);
	return answers;
}

static void seed_request(enum nc_op op, struct nc_publication publication, uint8_t from)
{
	struct nc_message message;

	nc_message_init(&message, NC_DIRECTORY, NULL, sizeof(struct nc_directory_request));
	message.hdr.stamp_us = 0;
	message.hdr.origin = from;
	nc_request_of(&message)->scope = NC_SCOPE_GLOBAL;
	nc_request_of(&message)->flags = NC_REQUEST_KNOWS_UNSURE;
	nc_request_add(&message, op, &publication, true);
	seed_add(&message, nc_message_bytes(&message));
}

static void seed_resolvers(void)
{
	struct nc_root_claim claim = { .record.depth = 1, .group = "open/g" };
	struct nc_message message;
	struct nc_gumsid gumsid;
	struct nc_error error;

	for (enum nc_op op = NC_OP_LOOK_UP; op <= NC_OP_CHECK; op++) {
		seed_request(NC_OP_BIND, sample("ours/n", LATEST - 1, ""), 0);
		seed_request(NC_OP_BIND, sample("ours/n", LATEST, ""), 1);
		seed_request(NC_OP_BIND, sample("ours/g", 1, "ours/n"), 2);
		seed_request(op, sample(op == NC_OP_LIST ? "a" : "ours/n", LATEST + 1, ""), 3);
		seed_end();
	}
	MUST(!nc_gumsid_from_name(&gumsid, claim.group, &error));
	nc_message_init(&message, NC_REGISTER, &gumsid, sizeof(claim));
	message.hdr.stamp_us = 0;
	memcpy(message.bytes, &claim, sizeof(claim));
	seed_add(&message, nc_message_bytes(&message));
	seed_end();
}

static bool accepts_version_log(const struct fuzz_input *input)
{
	struct nc_version_log versions = { .folder = fuzz_path("store"), .log = ignore };
	struct nc_public_key key = {};
	struct nc_error error;
	size_t count;

	fuzz_file("store/" NC_VERSION_LOG_FILE, input->pieces);
	MUST(!nc_version_log_open(&versions, &error));
	nc_version_log_raise(&versions, "n", &key, UINT64_MAX);
	count = versions.count;
	nc_version_log_close(&versions);
	MUST(nc_version_log_find(&versions, "n", &key) == UINT64_MAX && versions.count == count);
	nc_version_log_close(&versions);
	return true;
}

static void seed_version_log(void)
{
	uint8_t entry[40 + NC_HASH_BYTES] = { [39] = 1 };

	MUST(nc_block_name((void *)(entry + 40), entry, 40));
	seed_add(entry, 48);
	seed_end();
}

static bool accepts_hosts(const struct fuzz_input *input)
{
	struct nc_hosts_message hosts, again;
	struct nc_host_table table = {};
	struct nc_message message;
	size_t answers = 0;

	for (size_t i = 0; i < input->count; i++) {
		if (!nc_message_parse(&message, input->pieces[i].data, input->pieces[i].bytes) ||
		    !nc_hosts_read(&hosts, &message) || message.hdr.type != NC_HOSTS)
			continue;
		MUST(nc_host_table_answer(&table, &message.hdr.gumsid, &hosts, (i + 1) * NC_SEC));
		MUST(table.count <= ++answers);
		for (unsigned int next = 1; next < hosts.count; next++)
			MUST(strcmp(hosts.hosts[next - 1].name, hosts.hosts[next].name) != 0);
		message.hdr.type = NC_HOSTS_ACK;
		nc_hosts_write(&message, &hosts);
		MUST(nc_hosts_read(&again, &message));
		MUST(!memcmp(&again, &hosts, message.body_bytes));
	}
	nc_host_table_free(&table);
	return answers;
}

static void seed_hosts(void)
{
	struct nc_message message;

	for (char letter = 'e'; letter >= 'a'; letter--) {
		struct nc_hosts_message hosts = {
			.operation = letter == 'a' ? NC_HOSTS_LIST : NC_HOSTS_REPORT,
			.count = 1,
			.hosts = { { .name = { letter } } },
		};

		nc_message_init(&message, NC_HOSTS, NULL, 0);
		message.hdr.stamp_us = 0;
		nc_hosts_write(&message, &hosts);
		seed_add(&message, nc_message_bytes(&message));
	}
	seed_end();
}

const struct fuzz_parser fuzz_parsers[] = {
	{ accepts_page, seed_pages },
	{ accepts_at_resolvers, seed_resolvers },
	{ accepts_version_log, seed_version_log },
	{ accepts_hosts, seed_hosts },
	{},
};
