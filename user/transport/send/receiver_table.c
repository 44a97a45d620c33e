#include "transport/send/receiver_table.h"

#include <search.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int compare(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(__be64));
}

void nc_receiver_table_free(struct nc_receiver_table *receivers)
{
	tdestroy(receivers->index, free);
	free(receivers->members);
	nc_expected_hosts_free(&receivers->expected);
}

struct nc_member *nc_receiver_table_find(const struct nc_receiver_table *receivers, __be64 id)
{
	struct nc_member **found = tfind(&id, &receivers->index, compare);

	return found ? *found : NULL;
}

static void start_running(struct nc_receiver_table *receivers, struct nc_member *member)
{
	member->path.bytes_per_s = INFINITY;
	receivers->running++;
	receivers->unsummarized++;
}

static void stop_running(struct nc_receiver_table *receivers, struct nc_member *member)
{
	member->followed = false;
	receivers->running--;
	receivers->unsummarized -= !member->summarized;
}

static struct nc_member *add(struct nc_receiver_table *receivers, const struct nc_message *message,
			     uint64_t now_ns)
{
	const struct nc_report *report = &message->report;
	struct nc_address address = { .ip = report->address.ip };
	struct nc_member *member;

	/* Pages of it that are never touched cost nothing. */
	receivers->members = receivers->members ?: calloc(NC_MAX_RECEIVERS, sizeof(void *));
	if (!receivers->members || receivers->count == NC_MAX_RECEIVERS)
		return NULL;
	member = calloc(1, sizeof(*member));
	if (!member)
		return NULL;
	member->id = report->receiver;
	if (!tsearch(member, &receivers->index, compare)) {
		free(member);
		return NULL;
	}
	memcpy(member->host, report->host, sizeof(member->host));
	member->address = nc_address_format(&address);
	member->stamp_us = ntohl(message->hdr.stamp_us);
	member->progress_ns = receivers->last_arrival_ns = now_ns;
	receivers->members[receivers->count++] = member;
	start_running(receivers, member);
	receivers->mtu = MIN(receivers->mtu ?: UINT32_MAX, ntohs(report->mtu));
	receivers->chunk_packets =
		MIN(receivers->chunk_packets ?: UINT32_MAX, report->chunk_packets);
	return member;
}

static void owe_verdict(struct nc_receiver_table *receivers, struct nc_member *member)
{
	member->owed_verdict = receivers->owes_verdicts = true;
}

static void end(struct nc_receiver_table *receivers, struct nc_member *member,
		enum nc_outcome outcome, uint64_t now_ns)
{
	member->outcome = outcome;
	member->ended_ns = now_ns;
	stop_running(receivers, member);
	owe_verdict(receivers, member);
}

static void take_figures(struct nc_receiver_table *receivers, struct nc_member *member,
			 const struct nc_report *report, uint64_t now_ns)
{
	uint64_t done = be64toh(report->done_segments), received = be64toh(report->received_bytes);

	if (done > member->done_segments || received > member->received_bytes)
		member->progress_ns = now_ns;
	memcpy(member->reason, report->reason, sizeof(member->reason));
	member->heard_ns = now_ns;
	member->done_segments = done;
	receivers->needed_segment = MIN(receivers->needed_segment, done);
	member->received_bytes = received;
	member->path.limit_segment = be64toh(report->limit_segment);
	member->lost_packets = be64toh(report->lost_packets);
	member->path.buffer_bytes = ntohl(report->buffer_bytes);
	member->repairs_only = report->repairs_only;
	member->known = report->known;
	member->reads_only_v1 = report->format < 2;
	receivers->unsummarized += member->summarized - !!report->summarized;
	member->summarized = report->summarized;
	member->followed &= !member->summarized;
	member->absent = false;
	member->told_to_catch_up &= !report->repairs_only;
}

/* A receiver keeps its ID across a restart, but takes back what no running one can. */
static bool has_restarted(const struct nc_member *member, const struct nc_report *report)
{
	bool gave_result = member->outcome != NC_OUTCOME_RUNNING && !member->dropped;

	/* One that says again that it has everything keeps the figures of its first time. */
	if (member->outcome == NC_OUTCOME_VERIFIED && report->outcome == NC_OUTCOME_VERIFIED)
		return false;
	return !report->known &&
	       (member->known || be64toh(report->received_bytes) < member->received_bytes ||
		(gave_result && report->outcome == NC_OUTCOME_RUNNING));
}

static void readmit(struct nc_receiver_table *receivers, struct nc_member *member, uint64_t now_ns)
{
	struct nc_member fresh = {
		.id = member->id,
		.address = member->address,
		.stamp_us = member->stamp_us,
		.progress_ns = now_ns,
		.caught_up = member->caught_up,
	};

	memcpy(fresh.host, member->host, sizeof(fresh.host));
	if (member->outcome == NC_OUTCOME_RUNNING)
		stop_running(receivers, member);
	receivers->refused -= member->refused;
	*member = fresh;
	start_running(receivers, member);
}

struct nc_member *nc_receiver_table_on_report(struct nc_receiver_table *receivers,
					      const struct nc_message *message, uint64_t now_ns)
{
	const struct nc_report *report = &message->report;
	struct nc_member *member = nc_receiver_table_find(receivers, report->receiver)
					   ?: add(receivers, message, now_ns);
	uint32_t stamp_us = ntohl(message->hdr.stamp_us);

	if (!member)
		return NULL;
	/* Stamps wrap, so only one that is a little older counts as overtaken. */
	if (member->stamp_us - stamp_us - 1 < NC_MAX_RTT_US)
		return NULL;
	member->stamp_us = stamp_us;
	if (has_restarted(member, report))
		readmit(receivers, member, now_ns);
	if (member->outcome != NC_OUTCOME_RUNNING) {
		owe_verdict(receivers, member);
		return NULL;
	}
	take_figures(receivers, member, report, now_ns);
	if (report->outcome != NC_OUTCOME_RUNNING) {
		member->refused = report->outcome == NC_OUTCOME_REFUSED;
		receivers->refused += member->refused;
		end(receivers, member,
		    report->outcome == NC_OUTCOME_VERIFIED ? NC_OUTCOME_VERIFIED
							   : NC_OUTCOME_FAILED,
		    now_ns);
	} else if (!report->known || member->told_to_catch_up) {
		owe_verdict(receivers, member);
	}
	return member;
}

void nc_receiver_table_drop(struct nc_receiver_table *receivers, struct nc_member *member,
			    uint64_t now_ns, const char *cure, const char *format, ...)
{
	char what[NC_REASON_BYTES], text[4 * NC_REASON_BYTES];
	va_list args;

	va_start(args, format);
	vsnprintf(what, sizeof(what), format, args);
	va_end(args);
	snprintf(text, sizeof(text), "%s%s%s%s%s", what, *member->reason ? ": " : "",
		 member->reason, cure ? "; " : "", cure ?: "");
	snprintf(member->reason, sizeof(member->reason), "%.*s", NC_REASON_BYTES - 1, text);
	member->dropped = true;
	end(receivers, member, NC_OUTCOME_FAILED, now_ns);
	nc_call_notice(receivers->call, "giving up on %s (%s): %s", member->host,
		       member->address.text, member->reason);
}

void nc_receiver_table_expire(struct nc_receiver_table *receivers, uint64_t sent_segments,
			      uint64_t now_ns)
{
	uint64_t timeout_ns = receivers->call->timeout_ns;

	receivers->needed_segment = NC_NEVER;
	for (size_t i = 0; i < receivers->count; i++) {
		struct nc_member *member = receivers->members[i];

		if (member->outcome != NC_OUTCOME_RUNNING)
			continue;
		if (member->done_segments >= sent_segments)
			member->progress_ns = now_ns;
		receivers->needed_segment = MIN(receivers->needed_segment, member->done_segments);
		if (!nc_receiver_table_has_heard_out(receivers, member, now_ns))
			continue;
		if (member->heard_ns + timeout_ns < now_ns)
			nc_receiver_table_drop(receivers, member, now_ns, NULL,
					       "it was silent for %g s", timeout_ns / 1e9);
		else if (member->progress_ns + timeout_ns + receivers->reading_ns <
			 member->heard_ns)
			nc_receiver_table_drop(receivers, member, now_ns,
					       "give the sender a longer --timeout to wait for it",
					       "it made no progress for %g s", timeout_ns / 1e9);
	}
}

void nc_receiver_table_tell_to_catch_up(struct nc_receiver_table *receivers,
					struct nc_member *member)
{
	if (!member->caught_up)
		nc_call_notice(receivers->call,
			       "%s (%s) is slow, and will catch up at its own pace", member->host,
			       member->address.text);
	member->told_to_catch_up = member->caught_up = true;
	owe_verdict(receivers, member);
}

void nc_receiver_table_turn_to_v1(struct nc_receiver_table *receivers, struct nc_member *member)
{
	if (!member->caught_up)
		nc_call_notice(receivers->call,
			       "%s (%s) runs an older release, so it gets a copy of its own",
			       member->host, member->address.text);
	member->caught_up = true;
	nc_receiver_table_tell_to_catch_up(receivers, member);
}

bool nc_receiver_table_needs_v1(const struct nc_receiver_table *receivers)
{
	for (size_t i = 0; i < receivers->count; i++) {
		if (receivers->members[i]->outcome == NC_OUTCOME_RUNNING &&
		    receivers->members[i]->reads_only_v1)
			return true;
	}
	return false;
}

static enum nc_verdict verdict_on(const struct nc_member *member)
{
	if (member->outcome != NC_OUTCOME_RUNNING)
		return member->dropped ? NC_VERDICT_DROPPED : NC_VERDICT_CLOSED;
	return member->told_to_catch_up ? NC_VERDICT_CATCH_UP : NC_VERDICT_LIVE;
}

void nc_receiver_table_fill_verdicts(struct nc_receiver_table *receivers,
				     struct nc_announce *announce, size_t room)
{
	for (size_t i = 0; receivers->owes_verdicts && i < receivers->count; i++) {
		struct nc_member *member =
			receivers->members[receivers->next_verdict % receivers->count];

		if (announce->verdict_count == room)
			return;
		receivers->next_verdict++;
		if (!member->owed_verdict || (receivers->ignores_v1 && member->reads_only_v1 &&
					      member->outcome == NC_OUTCOME_RUNNING))
			continue;
		member->owed_verdict = false;
		announce->verdicts[announce->verdict_count++] = (struct nc_receiver_verdict){
			.receiver = member->id,
			.verdict = verdict_on(member),
		};
	}
	receivers->owes_verdicts = false;
}

void nc_receiver_table_count_expected(struct nc_receiver_table *receivers, bool for_start)
{
	nc_expected_hosts_forget(&receivers->expected);
	for (size_t i = 0; receivers->expected.count && i < receivers->count; i++) {
		const struct nc_member *member = receivers->members[i];

		if (!for_start || member->outcome == NC_OUTCOME_RUNNING || member->refused)
			nc_expected_hosts_mark(&receivers->expected, member->host);
	}
}

/* @list has room for a pointer and a name for each. */
static void publish_missing(const struct nc_expected_hosts *expected,
			    struct nearcast_result *result, const char **list)
{
	char *name = (char *)(list + expected->count - expected->came);

	result->missing_hosts = list;
	for (size_t i = 0; i < expected->count; i++) {
		if (expected->hosts[i].came)
			continue;
		list[result->missing_host_count++] = name;
		name = stpcpy(name, expected->hosts[i].name) + 1;
	}
}

struct published {
	struct nearcast_receiver receiver;
	char host[NC_HOST_BYTES];
	struct nc_address_text address;
	char reason[NC_REASON_BYTES];
};

size_t nc_receiver_table_publish(struct nc_receiver_table *receivers, struct nc_call *call,
				 uint64_t started_ns)
{
	size_t bytes = (receivers->count + 1) * (sizeof(void *) + sizeof(struct published));
	const struct nearcast_receiver **list =
		calloc(1, bytes + receivers->expected.count * (sizeof(void *) + NC_HOST_BYTES));
	size_t failed = 0;

	nc_receiver_table_count_expected(receivers, false);
	if (list)
		publish_missing(&receivers->expected, &call->result,
				(void *)((char *)list + bytes));
	call->owned = list;
	call->result.receivers = list;
	for (size_t i = 0; i < receivers->count; i++) {
		const struct nc_member *member = receivers->members[i];
		bool verified = member->outcome == NC_OUTCOME_VERIFIED;
		struct published *out;

		failed += !verified;
		if (!list)
			continue;
		out = (struct published *)(list + receivers->count) + i;
		memcpy(out->host, member->host, sizeof(out->host));
		out->address = member->address;
		snprintf(out->reason, sizeof(out->reason), "%s",
			 *member->reason ? member->reason : "it did not finish");
		out->receiver = (struct nearcast_receiver){
			.host = out->host,
			.address = out->address.text,
			.error = verified ? NULL : out->reason,
			.note = verified && *member->reason ? out->reason : NULL,
			.seconds = started_ns && member->ended_ns > started_ns
					   ? (member->ended_ns - started_ns) / 1e9
					   : 0,
			.rtt_ms = member->least_rtt_ns / 1e6,
			.lost_packets = member->lost_packets,
			.caught_up = member->caught_up,
		};
		list[call->result.receiver_count++] = &out->receiver;
	}
	return failed;
}
