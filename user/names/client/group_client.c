#include "names/client/group_client.h"

#include <stdio.h>

/*
 * Requests for many groups may be open at once, and none is stored. Instead a nonce's low bits hold
 * the request's type and depth, and the low bits of the count of cookies when it was sent.
 */
#define REQUEST_MASK  0xffffULL
#define TYPE_MASK     0x3f
#define COOKIES_SHIFT 6
#define DEPTH_SHIFT   8

static uint8_t cookie_bits(const struct nc_names_client *client)
{
	return client->cookies << COOKIES_SHIFT;
}

static struct nc_recent_claim *find_claim(struct nc_names_client *client,
					  const struct nc_gumsid *gumsid)
{
	for (unsigned int i = 0; i < MIN(client->claim_count, NC_RECENT_CLAIMS); i++) {
		if (nc_gumsid_equal(&client->claims[i].gumsid, gumsid))
			return &client->claims[i];
	}
	return NULL;
}

static void ask(struct nc_names *names, enum nc_type type, const struct nc_gumsid *gumsid,
		uint8_t depth)
{
	struct nc_names_client *client = container_of(names, struct nc_names_client, names);
	const struct nc_recent_claim *recent = depth == 1 ? find_claim(client, gumsid) : NULL;
	struct nc_message request;

	if (depth == 1 && !recent)
		return;
	nc_message_init(&request, type, gumsid,
			recent ? sizeof(recent->body) : sizeof(request.record));
	if (recent)
		memcpy(request.bytes, &recent->body, sizeof(recent->body));
	nc_requester_stamp(&client->requester, &request.hdr);
	request.hdr.nonce |= htobe64(depth << DEPTH_SHIFT | cookie_bits(client) | type);
	request.record.node = client->advertised;
	request.record.depth = depth;
	client->send(names->owner, &client->resolver, &request);
}

static void claim(struct nc_names *names, const struct nc_gumsid *gumsid, const char *group,
		  const struct nc_sender_proof *proof)
{
	struct nc_names_client *client = container_of(names, struct nc_names_client, names);
	struct nc_recent_claim *recent =
		find_claim(client, gumsid)
			?: &client->claims[client->claim_count++ % NC_RECENT_CLAIMS];

	*recent = (struct nc_recent_claim){ *gumsid, { .proof = *proof } };
	snprintf(recent->body.group, sizeof(recent->body.group), "%s", group);
	ask(names, NC_REGISTER, gumsid, 1);
}

static void enrol(struct nc_names *names, const struct nc_gumsid *gumsid, uint8_t depth)
{
	if (depth == 1)
		claim(names, gumsid, "", &(struct nc_sender_proof){});
	else
		ask(names, NC_REGISTER, gumsid, depth);
}

static void withdraw(struct nc_names *names, const struct nc_gumsid *gumsid)
{
	ask(names, NC_UNREGISTER, gumsid, 0);
}

static void resolve(struct nc_names *names, const struct nc_gumsid *gumsid)
{
	ask(names, NC_RESOLVE, gumsid, 0);
}

void nc_names_client_init(struct nc_names_client *client)
{
	client->names.claim = claim;
	client->names.enrol = enrol;
	client->names.withdraw = withdraw;
	client->names.resolve = resolve;
	nc_requester_reset(&client->requester);
	client->requester.nonce &= htobe64(~REQUEST_MASK);
}

bool nc_names_client_receive(struct nc_names_client *client, const struct nc_peer *from,
			     const struct nc_message *message)
{
	uint64_t nonce = be64toh(message->hdr.nonce);

	if ((nonce & ~REQUEST_MASK) != be64toh(client->requester.nonce) ||
	    !nc_address_equal(&from->address, &client->resolver.address))
		return false;
	if (message->hdr.type == NC_CHALLENGE) {
		client->cookies += nc_requester_on_challenge(&client->requester, &message->hdr);
		/* A request that already had this cookie would only be challenged again. */
		if ((nonce & 0xff & ~TYPE_MASK) != cookie_bits(client))
			ask(&client->names, nonce & TYPE_MASK, &message->hdr.gumsid,
			    nonce >> DEPTH_SHIFT);
	} else if (message->hdr.type == NC_RESOLVED) {
		client->names.resolved(client->names.owner, &message->hdr.gumsid,
				       &message->resolved);
	}
	return true;
}
