#include "names/client/group_client.h"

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

static void ask(struct nc_names *names, enum nc_type type, const struct nc_gumsid *gumsid,
		uint8_t depth)
{
	struct nc_names_client *client = container_of(names, struct nc_names_client, names);
	struct nc_message request;

	nc_message_init(&request, type, gumsid, sizeof(request.record));
	nc_requester_stamp(&client->requester, &request.hdr);
	request.hdr.nonce |= htobe64(depth << DEPTH_SHIFT | cookie_bits(client) | type);
	request.record.node = client->advertised;
	request.record.depth = depth;
	client->send(names->owner, &client->resolver, &request);
}

static void enrol(struct nc_names *names, const struct nc_gumsid *gumsid, uint8_t depth)
{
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
