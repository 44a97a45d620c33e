/* The embedded resolver, on a clock of its own. Node n has the address 10.0.0.n. */
#include "unit/suite.h"

#include <stdio.h>
#include <string.h>

#include "names/client/group_client.h"
#include "names/server/group_resolver.h"

#define RESOLVER_IP 0x0a0000fe

static struct nc_resolver resolver;
static struct nc_gumsid group;
static uint64_t now_ns;

/* What the last request caused. Its own answer comes last. */
static struct {
	struct nc_peer to;
	struct nc_message message;
} sent[8];
static size_t sent_count;

static void keep(void *owner UNUSED, const struct nc_peer *to, const struct nc_message *message)
{
	REQUIRE(sent_count < ARRAY_SIZE(sent));
	sent[sent_count].to = *to;
	sent[sent_count++].message = *message;
}

static void start(size_t max_leases)
{
	nc_resolver_expire(&resolver, NC_NEVER);
	resolver = (struct nc_resolver){ .send = keep, .max_leases = max_leases };
	group = (struct nc_gumsid){ 1, 1 };
	now_ns = NC_SEC;
}

static struct nc_peer peer_at(uint32_t ip)
{
	return (struct nc_peer){ { nc_ip_from_v4(htonl(ip)), htons(NC_PORT), 0 },
				 nc_ip_from_v4(htonl(RESOLVER_IP)),
				 0 };
}

static struct nc_peer node(int number)
{
	return peer_at(0x0a000000 + number);
}

static void request(struct nc_peer from, enum nc_type type, struct nc_name_record record)
{
	struct nc_message message;

	nc_message_init(&message, type, &group, sizeof(record));
	message.hdr.nonce = from.address.ip.word[3];
	message.record = record;
	sent_count = 0;
	nc_resolver_receive(&resolver, &from, &message, now_ns);
	for (size_t i = 0; i < sent_count; i++) {
		const struct nc_hdr *hdr = &sent[i].message.hdr;

		CU_ASSERT(hdr->type == NC_RESOLVED && nc_gumsid_equal(&hdr->gumsid, &group));
		CU_ASSERT_EQUAL(hdr->nonce, sent[i].to.address.ip.word[3]);
	}
	REQUIRE(type == NC_UNREGISTER
			? !sent_count
			: sent_count && nc_address_equal(&sent[sent_count - 1].to.address,
							 &from.address));
}

static int enrol(int number, uint8_t depth)
{
	request(node(number), NC_REGISTER, (struct nc_name_record){ .depth = depth });
	CU_ASSERT(sent[sent_count - 1].message.resolved.registering);
	return sent[sent_count - 1].message.resolved.status;
}

static void withdraw(int number)
{
	request(node(number), NC_UNREGISTER, (struct nc_name_record){});
}

/* As "NODE@DEPTH ...". */
static const char *records_of(size_t place)
{
	const struct nc_resolved *answer = &sent[place].message.resolved;
	static char text[256];
	size_t used = 0;

	text[0] = '\0';
	for (int i = 0; i < answer->count; i++)
		used += snprintf(text + used, sizeof(text) - used, "%s%u@%u", i ? " " : "",
				 ntohl(answer->records[i].node.ip.word[3]) & 0xff,
				 answer->records[i].depth);
	return text;
}

static const char *resolve(int number)
{
	request(node(number), NC_RESOLVE, (struct nc_name_record){});
	CU_ASSERT_FALSE(sent[sent_count - 1].message.resolved.registering);
	return records_of(sent_count - 1);
}

TEST(an_answer_has_the_root_then_the_nearest_addresses_then_the_shallowest)
{
	start(100);
	enrol(65, 2);
	enrol(8, 3);
	enrol(9, 2);
	enrol(2, 5);
	enrol(200, 1);
	CU_ASSERT_STRING_EQUAL(resolve(3), "200@1 2@5 9@2 8@3 65@2");
	CU_ASSERT_STRING_EQUAL(resolve(64), "200@1 65@2 9@2 8@3 2@5");
	group.low++;
	CU_ASSERT_STRING_EQUAL(resolve(3), "");
}

TEST(a_full_answer_keeps_the_best_records)
{
	start(100);
	for (int depth = 32; depth > 16; depth--)
		enrol(100 + depth, 2 + depth % 2);
	for (int number = 2; number < 16; number++)
		enrol(number, number);
	enrol(250, 1);
	enrol(251, 2);
	CU_ASSERT_STRING_EQUAL(resolve(1),
			       "250@1 2@2 3@3 4@4 5@5 6@6 7@7 8@8 9@9 10@10 11@11 12@12 "
			       "13@13 14@14 15@15 126@2");
}

TEST(a_node_that_asks_is_off_the_tree)
{
	start(100);
	enrol(1, 1);
	enrol(2, 2);
	CU_ASSERT_STRING_EQUAL(resolve(2), "1@1");
	CU_ASSERT_STRING_EQUAL(resolve(3), "1@1");
}

TEST(a_record_has_an_address_that_the_asker_can_use)
{
	start(100);
	request(peer_at(INADDR_LOOPBACK), NC_REGISTER, (struct nc_name_record){ .depth = 1 });
	request(node(2), NC_REGISTER,
		(struct nc_name_record){ .node = node(22).address, .depth = 2 });
	CU_ASSERT_STRING_EQUAL(resolve(3), "254@1 22@2");
}

TEST(a_lease_runs_out_unless_it_is_renewed)
{
	start(100);
	enrol(1, 1);
	enrol(2, 2);
	now_ns += NC_NAME_LEASE_NS - 1;
	enrol(1, 1);
	CU_ASSERT_STRING_EQUAL(resolve(3), "1@1 2@2");
	now_ns++;
	CU_ASSERT_STRING_EQUAL(resolve(3), "1@1");
	CU_ASSERT_EQUAL(resolver.leases, 3);
	nc_resolver_expire(&resolver, now_ns);
	CU_ASSERT_EQUAL(resolver.leases, 2);
	CU_ASSERT_STRING_EQUAL(resolve(3), "1@1");
	nc_resolver_expire(&resolver, now_ns + NC_NAME_LEASE_NS);
	CU_ASSERT(!resolver.leases && !resolver.index && LIST_EMPTY(&resolver.names));
}

TEST(a_group_has_one_root_at_a_time)
{
	start(100);
	CU_ASSERT_EQUAL(enrol(1, 1), NC_JOIN_OK);
	CU_ASSERT_EQUAL(enrol(2, 1), NC_JOIN_BUSY);
	CU_ASSERT_EQUAL(enrol(1, 1), NC_JOIN_OK);
	CU_ASSERT_STRING_EQUAL(resolve(9), "1@1");
	now_ns += NC_NAME_LEASE_NS;
	CU_ASSERT_EQUAL(enrol(2, 1), NC_JOIN_OK);
	CU_ASSERT_EQUAL(enrol(1, 1), NC_JOIN_BUSY);
	withdraw(2);
	CU_ASSERT_EQUAL(enrol(1, 1), NC_JOIN_OK);
}

TEST(a_tree_ends_with_its_root_and_with_no_other_node)
{
	start(100);
	withdraw(1);
	enrol(1, 1);
	enrol(2, 2);
	enrol(3, 2);
	withdraw(2);
	withdraw(7);
	CU_ASSERT_STRING_EQUAL(resolve(9), "1@1 3@2");
	withdraw(1);
	CU_ASSERT_STRING_EQUAL(resolve(9), "");
}

TEST(a_former_root_cannot_end_the_next_tree)
{
	start(100);
	enrol(1, 1);
	withdraw(1);
	enrol(2, 1);
	enrol(3, 2);
	withdraw(1);
	CU_ASSERT_STRING_EQUAL(resolve(9), "2@1 3@2");
}

TEST(waiters_hear_of_each_new_root_once)
{
	start(100);
	resolve(4);
	now_ns += NC_NAME_LEASE_NS;
	resolve(5);
	resolve(6);
	enrol(1, 1);
	REQUIRE(sent_count == 3);
	for (int i = 0; i < 2; i++) {
		CU_ASSERT_EQUAL(sent[i].to.address.ip.word[3], node(5 + i).address.ip.word[3]);
		CU_ASSERT_STRING_EQUAL(records_of(i), "1@1");
	}
	enrol(1, 1);
	CU_ASSERT_EQUAL(sent_count, 1);
	enrol(5, 2);
	CU_ASSERT_EQUAL(sent_count, 1);
	withdraw(1);
	enrol(2, 1);
	CU_ASSERT_EQUAL(sent_count, 2);
	CU_ASSERT_STRING_EQUAL(records_of(0), "2@1");
}

TEST(a_full_resolver_refuses_new_leases_but_renews_and_answers)
{
	start(2);
	enrol(1, 1);
	enrol(2, 2);
	CU_ASSERT_EQUAL(enrol(3, 2), NC_JOIN_FULL);
	CU_ASSERT_EQUAL(enrol(2, 3), NC_JOIN_OK);
	CU_ASSERT_STRING_EQUAL(resolve(9), "1@1 2@3");
	group.high++;
	CU_ASSERT_EQUAL(enrol(1, 1), NC_JOIN_FULL);
	CU_ASSERT(resolver.leases == 2 && resolver.refused == 3);
	now_ns += NC_NAME_LEASE_NS;
	nc_resolver_expire(&resolver, now_ns);
	CU_ASSERT_EQUAL(enrol(1, 1), NC_JOIN_OK);
}

static struct nc_message requests[8];
static unsigned int request_count;

static void keep_request(void *owner UNUSED, const struct nc_peer *to UNUSED,
			 const struct nc_message *request)
{
	REQUIRE(request_count < ARRAY_SIZE(requests));
	requests[request_count++] = *request;
}

static void challenge(struct nc_names_client *client, unsigned int request, __be64 cookie)
{
	struct nc_message message;

	nc_message_reply(&message, NC_CHALLENGE, &requests[request].hdr, 0);
	message.hdr.cookie = cookie;
	CU_ASSERT(nc_names_client_receive(client, &client->resolver, &message));
}

TEST(a_client_repeats_each_challenged_request_once_for_a_cookie)
{
	struct nc_names_client client = { .send = keep_request };

	nc_names_client_init(&client);
	client.names.enrol(&client.names, &(struct nc_gumsid){ 1, 1 }, 3);
	client.names.resolve(&client.names, &(struct nc_gumsid){ 2, 2 });
	challenge(&client, 0, 77);
	challenge(&client, 1, 77);
	REQUIRE(request_count == 4 && requests[2].hdr.cookie == 77 && requests[3].hdr.cookie == 77);
	CU_ASSERT(requests[2].hdr.type == NC_REGISTER && requests[2].record.depth == 3);
	CU_ASSERT(requests[3].hdr.type == NC_RESOLVE && requests[3].hdr.gumsid.low == 2);
	challenge(&client, 2, 77);
	CU_ASSERT_EQUAL(request_count, 4);
	challenge(&client, 2, 78);
	CU_ASSERT(request_count == 5 && requests[4].hdr.cookie == 78);
}

static uint8_t claim_from(int number, struct nc_root_claim claim, size_t bytes)
{
	struct nc_peer from = node(number);
	struct nc_message request;

	claim.record.depth = 1;
	nc_message_init(&request, NC_REGISTER, &group, bytes);
	memcpy(request.bytes, &claim, bytes);
	sent_count = 0;
	nc_resolver_receive(&resolver, &from, &request, now_ns);
	REQUIRE(sent_count);
	return sent[sent_count - 1].message.resolved.status;
}

TEST(with_publishers_a_root_needs_a_proof_for_that_group_and_node)
{
	struct nc_root_claim claim = { .group = "ours/g" };
	struct nc_publisher line = { "ours/", 5, {} };
	struct nc_statement statement;
	struct nc_signer signer;
	struct nc_error error;

	start(10);
	REQUIRE(!nc_signer_generate(&signer, &error));
	REQUIRE(!nc_gumsid_from_name(&group, claim.group, &error));
	line.key = signer.key;
	resolver.publishers = &(struct nc_publishers){ &line, 1, 1 };
	CU_ASSERT_EQUAL(claim_from(1, claim, sizeof(claim.record)), NC_JOIN_FORBIDDEN);
	CU_ASSERT_EQUAL(claim_from(1, claim, sizeof(claim)), NC_JOIN_FORBIDDEN);

	statement = nc_sender_proof_statement(&claim.proof, claim.group);
	REQUIRE(nc_sign(&signer, &statement, &claim.proof.signature));
	CU_ASSERT_EQUAL(claim_from(1, claim, sizeof(claim)), NC_JOIN_UNPROVEN);
	claim.proof.root = claim.record.node = sent[0].message.resolved.records[0].node;
	REQUIRE(nc_sign(&signer, &statement, &claim.proof.signature));
	CU_ASSERT_EQUAL(claim_from(2, claim, sizeof(claim)), NC_JOIN_UNPROVEN);
	CU_ASSERT_EQUAL(resolver.leases, 0);
	CU_ASSERT_EQUAL(claim_from(1, claim, sizeof(claim)), NC_JOIN_OK);

	REQUIRE(!nc_gumsid_from_name(&group, "ours/other", &error));
	CU_ASSERT_EQUAL(claim_from(1, claim, sizeof(claim)), NC_JOIN_FORBIDDEN);
	resolver.publishers = NULL;
}
