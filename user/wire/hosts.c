#include "wire/hosts.h"

_Static_assert(sizeof(struct nc_hosts_message) <= NC_MAX_BODY, "a page must fit any path");

static size_t body_bytes(const struct nc_hosts_message *hosts)
{
	return offsetof(struct nc_hosts_message, hosts) + hosts->count * sizeof(*hosts->hosts);
}

bool nc_hosts_read(struct nc_hosts_message *hosts, const struct nc_message *message)
{
	*hosts = (struct nc_hosts_message){};
	memcpy(hosts, message->bytes, MIN(message->body_bytes, sizeof(*hosts)));
	if (hosts->count > NC_LISTED_HOSTS || message->body_bytes < body_bytes(hosts))
		return false;
	for (struct nc_host_record *host = hosts->hosts; host < hosts->hosts + hosts->count;
	     host++) {
		size_t length = strnlen(host->name, sizeof(host->name) - 1);

		memset(host->name + length, 0, sizeof(host->name) - length);
		host->error[sizeof(host->error) - 1] = '\0';
	}
	if (message->hdr.type == NC_HOSTS_ACK)
		return true;
	return hosts->count == 1 &&
	       (hosts->operation == NC_HOSTS_LIST ||
		(hosts->operation == NC_HOSTS_REPORT && *hosts->hosts[0].name));
}

void nc_hosts_write(struct nc_message *message, const struct nc_hosts_message *hosts)
{
	message->body_bytes = body_bytes(hosts);
	memcpy(message->bytes, hosts, message->body_bytes);
}
