/* nearcast_report_host() and nearcast_hosts(): requests to a group's resolver, through the node. */
#include <errno.h>
#include <stdlib.h>

#include "transport/channel.h"
#include "wire/hosts.h"
#include "wire/request.h"

#define RETRY_NS (200 * NC_MS)

struct asker {
	struct nc_call *call;
	struct nc_channel channel;
	struct nc_requester requester;
	struct nc_hosts_message answer;
};

struct listed {
	struct nearcast_host host;
	struct nc_host_record record;
	struct nc_address_text address;
	struct nc_block_text root;
};

static void on_datagram(void *context, const uint8_t *datagram, size_t bytes,
			uint64_t arrived_ns UNUSED)
{
	struct asker *asker = context;
	struct nc_hosts_message answer;
	struct nc_message message;

	if (!nc_message_parse(&message, datagram, bytes) ||
	    !nc_requester_owns(&asker->requester, &message.hdr))
		return;
	if (message.hdr.type == NC_CHALLENGE) {
		nc_requester_on_challenge(&asker->requester, &message.hdr);
	} else if (message.hdr.type == NC_HOSTS_ACK && nc_hosts_read(&answer, &message)) {
		nc_requester_on_answer(&asker->requester);
		if (answer.status == NC_HOSTS_DONE)
			asker->answer = answer;
	}
}

static int fail_silent_node(struct asker *asker)
{
	struct nc_error cause;
	int err = nc_channel_fail_silent(&asker->channel, &cause);

	return nc_fail(&asker->call->error, -err, "%s%s", cause.text,
		       asker->channel.refusal || asker->channel.last_errno
			       ? ""
			       : "; a node of the first release keeps no list of hosts");
}

static int ask(struct asker *asker, enum nc_hosts_operation operation,
	       const struct nc_host_record *host)
{
	struct nc_hosts_message body = { .operation = operation, .count = 1, .hosts = { *host } };
	struct nc_requester *requester = &asker->requester;
	struct nc_call *call = asker->call;
	uint64_t until_ns = nc_now_ns() + call->timeout_ns;
	struct nc_message request;

	nc_message_init(&request, NC_HOSTS, &call->gumsid, 0);
	nc_hosts_write(&request, &body);
	nc_requester_begin(requester);
	asker->answer.status = NC_HOSTS_PASSED_ON;
	while (asker->answer.status != NC_HOSTS_DONE) {
		uint64_t now_ns = nc_now_ns();

		if (nc_call_is_cancelled(call))
			return nc_call_cancelled(call);
		if (nc_requester_silence_ns(requester, now_ns) >
		    MIN(call->timeout_ns / 2, NC_UNREACHABLE_NS))
			return fail_silent_node(asker);
		if (now_ns > until_ns)
			return nc_fail(
				&call->error, ETIMEDOUT,
				"node %s: its resolver does not answer, or is of the first release and keeps no list of hosts",
				nc_address_format(&call->node).text);
		if (nc_requester_try(requester, &request.hdr, now_ns, RETRY_NS))
			nc_channel_send(&asker->channel, &request);
		nc_channel_wait(&asker->channel, -1, requester->due_ns);
		nc_channel_receive(&asker->channel, on_datagram, asker);
	}
	return 0;
}

static int report(struct nc_call *call, const struct nearcast_host *host)
{
	struct nc_host_record record = { .version = htobe64(host->version),
					 .arrived_ns = htobe64(host->arrived_ns) };
	struct asker asker = { .call = call };
	int err;

	if (!host->name || !*host->name || strlen(host->name) >= sizeof(record.name))
		return nc_fail(&call->error, EINVAL, "a host's name has 1 to %zu bytes",
			       sizeof(record.name) - 1);
	if (host->root && !nc_block_parse(&record.root, host->root))
		return nc_fail(&call->error, EINVAL, "a root is 64 hex digits");
	snprintf(record.name, sizeof(record.name), "%s", host->name);
	snprintf(record.error, sizeof(record.error), "%s", host->error ?: "");
	err = nc_channel_open(&asker.channel, call) ?: ask(&asker, NC_HOSTS_REPORT, &record);
	nc_channel_close(&asker.channel);
	return err;
}

struct nearcast_result *nearcast_report_host(const struct nearcast_options *options,
					     const struct nearcast_host *host)
{
	struct nc_call *call = nc_call_begin(options, true);

	if (call && call->result.status == NEARCAST_OK)
		nc_call_end(call, report(call, host));
	return call ? &call->result : NULL;
}

static const struct nearcast_host *describe(struct listed *listed,
					    const struct nc_host_record *given)
{
	const struct nc_host_record *record = memcpy(&listed->record, given, sizeof(*given));

	listed->address = nc_address_format(&record->address);
	listed->root = nc_block_format(&record->root);
	listed->host = (struct nearcast_host){
		.name = record->name,
		.root = nc_block_equal(&record->root, &(struct nc_block_id){}) ? NULL
									       : listed->root.text,
		.error = *record->error ? record->error : NULL,
		.version = be64toh(record->version),
		.arrived_ns = be64toh(record->arrived_ns),
		.address = listed->address.text,
		.silent_ms = be64toh(record->silent_ms),
	};
	return &listed->host;
}

/* The call's memory gets the pointers, and then what they point to. */
static int set_result(struct nc_call *call, const struct nc_host_record *records, size_t count)
{
	const struct nearcast_host **list =
		calloc(count + 1, sizeof(void *) + sizeof(struct listed));

	if (!list)
		return nc_fail(&call->error, ENOMEM, "no memory for the list of hosts");
	for (size_t i = 0; i < count; i++)
		list[i] = describe((struct listed *)(list + count) + i, &records[i]);
	call->owned = list;
	call->result.hosts = list;
	call->result.host_count = count;
	return 0;
}

/* @records has room for NC_MAX_HOSTS. */
static int list_pages(struct asker *asker, struct nc_host_record *records)
{
	struct nc_host_record last = {};
	size_t count = 0;

	do {
		int err = ask(asker, NC_HOSTS_LIST, &last);

		if (err)
			return err;
		for (unsigned int i = 0; i < asker->answer.count; i++) {
			if (count == NC_MAX_HOSTS ||
			    strcmp(asker->answer.hosts[i].name, last.name) <= 0)
				return nc_fail(&asker->call->error, EPROTO,
					       "the resolver's list of hosts makes no sense");
			last = records[count++] = asker->answer.hosts[i];
		}
	} while (asker->answer.more && asker->answer.count);
	return set_result(asker->call, records, count);
}

static int list(struct nc_call *call)
{
	struct nc_host_record *records = calloc(NC_MAX_HOSTS, sizeof(*records));
	struct asker asker = { .call = call };
	int err;

	if (!records)
		return nc_fail(&call->error, ENOMEM, "no memory for the list of hosts");
	err = nc_channel_open(&asker.channel, call) ?: list_pages(&asker, records);
	nc_channel_close(&asker.channel);
	free(records);
	return err;
}

struct nearcast_result *nearcast_hosts(const struct nearcast_options *options)
{
	return nc_call_run(options, list);
}
