#include "names/client.h"

/* A nonce's low bytes hold the request, so a challenged one is repeated from its echo alone. */
#define REQUEST_MASK 0xffffULL

static void ask(struct nc_names *names, enum nc_type type, const struct nc_gumsid *gumsid,
		uint8_t depth)
{
	struct nc_names_client *client = container_of(names, struct nc_names_client, names);
	struct nc_message request;

	nc_message_init(&request, type, gumsid, sizeof(request.record));
	request.hdr.nonce = htobe64(client->nonce | depth << 8 | type);
	request.hdr.cookie = client->cookie;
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
	client->nonce = nc_random_id() & ~REQUEST_MASK;
}

bool nc_names_client_receive(struct nc_names_client *client, const struct nc_peer *from,
			     const struct nc_message *message)
{
	uint64_t nonce = be64toh(message->hdr.nonce);

	if ((nonce & ~REQUEST_MASK) != client->nonce ||
	    !nc_address_equal(&from->address, &client->resolver.address))
		return false;
	if (message->hdr.type == NC_CHALLENGE) {
		client->cookie = message->hdr.cookie;
		ask(&client->names, nonce & 0xff, &message->hdr.gumsid, nonce >> 8);
	} else if (message->hdr.type == NC_RESOLVED) {
		client->names.resolved(client->names.owner, &message->hdr.gumsid,
				       &message->resolved);
	}
	return true;
}
