#include "transport/reporter.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define IDLE_NS	  (200 * NC_MS)
#define RESULT_NS (10 * NC_MS)

void nc_reporter_init(struct nc_reporter *reporter, struct nc_membership *membership,
		      const struct nc_recovery *recovery)
{
	*reporter = (struct nc_reporter){ .membership = membership, .recovery = recovery };
	reporter->report.receiver = nc_random_id();
	reporter->report.address = membership->channel.local;
	reporter->report.buffer_bytes = htonl(membership->channel.buffer_bytes);
	gethostname(reporter->report.host, sizeof(reporter->report.host) - 1);
}

/* From 3/4 to 5/4 of @ns, so that a crowd's reports do not all come at once. */
static uint64_t spread(const struct nc_reporter *reporter, uint64_t ns)
{
	return ns * (384 + (uint8_t)(reporter->report.receiver + reporter->sent_ns)) / 512;
}

void nc_reporter_on_announce(struct nc_reporter *reporter, const struct nc_announce *announce)
{
	uint64_t roll_call_ns;

	reporter->every_bytes = ntohl(announce->report_bytes);
	reporter->every_ns = MIN(ntohl(announce->report_us), NC_MAX_RTT_US) * NC_US;
	reporter->news |= announce->poll || !reporter->report.known;
	if (announce->phase == NC_PHASE_FAILED)
		return;
	reporter->retry_ns = ntohl(announce->retry_us) * NC_US;
	roll_call_ns = ntohl(announce->roll_call_us) * NC_US;
	/* The answers to a roll call are spread over its first period. */
	if (roll_call_ns && !reporter->roll_call_ns && reporter->report.summarized &&
	    reporter->report.known)
		reporter->sent_ns = MAX(reporter->sent_ns + roll_call_ns,
					nc_now_ns() + reporter->report.receiver % roll_call_ns) -
				    roll_call_ns;
	reporter->roll_call_ns = roll_call_ns;
}

void nc_reporter_set_summarized(struct nc_reporter *reporter, bool summarized)
{
	reporter->urgent |= reporter->report.summarized != summarized;
	reporter->report.summarized = summarized;
}

void nc_reporter_on_stamp(struct nc_reporter *reporter, const struct nc_hdr *hdr, size_t bytes,
			  uint64_t arrived_ns)
{
	uint32_t stamp_us = ntohl(hdr->stamp_us);

	/* Of packets with one stamp, the first has waited least behind the others. */
	if (!reporter->echoing || reporter->echo_us - stamp_us > NC_MAX_RTT_US) {
		reporter->echoing = true;
		reporter->echo_us = stamp_us;
		reporter->echo_ns = arrived_ns;
	}
	reporter->news_bytes += bytes;
	reporter->news |= bytes;
}

static void send_report(struct nc_reporter *reporter)
{
	struct nc_membership *membership = reporter->membership;
	const struct nc_recovery *recovery = reporter->recovery;
	const struct nc_window *window = recovery->window;
	struct nc_message message = {};
	struct nc_report *report = &message.report;

	message.hdr = nc_membership_header(membership, NC_REPORT, window->transfer);
	*report = reporter->report;
	report->done_segments = htobe64(window->done_below);
	report->limit_segment = htobe64(nc_window_limit(window));
	report->received_bytes = htobe64(recovery->received_bytes);
	report->lost_packets = htobe64(recovery->result->lost_packets);
	report->mtu = htons(nc_membership_mtu(membership));
	report->chunk_packets = membership->place.chunk_packets;
	report->repairs_only = membership->join.repairs_only;
	reporter->sent_ns = nc_now_ns();
	report->echo_us = htonl(reporter->echo_us);
	report->held_us = htonl((reporter->sent_ns - reporter->echo_ns) / NC_US);
	message.body_bytes = offsetof(struct nc_report, reason) + strlen(report->reason) + 1;
	nc_channel_send(&membership->channel, &message);
	reporter->news = reporter->urgent = false;
	reporter->news_bytes = 0;
}

static uint64_t due_ns(const struct nc_reporter *reporter)
{
	const struct nc_report *report = &reporter->report;
	uint64_t every_ns = reporter->every_ns, retry_ns = spread(reporter, reporter->retry_ns);

	if (reporter->urgent)
		return 0;
	if (report->outcome != NC_OUTCOME_RUNNING)
		return reporter->sent_ns + MAX(MAX(RESULT_NS, 2 * every_ns), retry_ns);
	if (report->summarized && !report->known)
		return reporter->sent_ns + MAX(RESULT_NS, retry_ns);
	if (report->summarized)
		return reporter->roll_call_ns ? reporter->sent_ns + reporter->roll_call_ns
					      : NC_NEVER;
	if (reporter->news_bytes && reporter->news_bytes >= reporter->every_bytes)
		return 0;
	return reporter->sent_ns + (reporter->news ? every_ns : MAX(IDLE_NS, every_ns));
}

uint64_t nc_reporter_run(struct nc_reporter *reporter, uint64_t now_ns)
{
	if (!reporter->echoing || !reporter->membership->place.depth)
		return NC_NEVER;
	if (now_ns >= due_ns(reporter))
		send_report(reporter);
	return due_ns(reporter);
}

void nc_reporter_set_result(struct nc_reporter *reporter, const char *reason)
{
	reporter->report.outcome = reason ? NC_OUTCOME_FAILED : NC_OUTCOME_VERIFIED;
	snprintf(reporter->report.reason, NC_REASON_BYTES, "%.*s", NC_REASON_BYTES - 1,
		 reason ?: "");
	reporter->urgent = true;
}
