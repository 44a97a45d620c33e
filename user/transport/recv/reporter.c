#include "transport/recv/reporter.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define IDLE_NS		(200 * NC_MS)
#define RESULT_NS	(10 * NC_MS)
#define MOST_DOUBLINGS	5
#define GOLDEN_RATIO_64 0x9e3779b97f4a7c15ULL /* mixes the bits of an ID */

void nc_reporter_init(struct nc_reporter *reporter, struct nc_membership *membership,
		      const struct nc_recovery *recovery)
{
	const char *name = membership->call->options.host_name;

	*reporter = (struct nc_reporter){ .membership = membership, .recovery = recovery };
	reporter->report.receiver = nc_random_id();
	reporter->report.format = NC_FORMAT;
	reporter->report.address = membership->channel.local;
	reporter->report.buffer_bytes = htonl(membership->channel.buffer_bytes);
	if (name)
		snprintf(reporter->report.host, NC_HOST_BYTES, "%s", name);
	else
		gethostname(reporter->report.host, NC_HOST_BYTES - 1);
}

/* This receiver's turn within @ns, so that a crowd's reports do not all come at once. */
static uint64_t turn_ns(const struct nc_reporter *reporter, uint64_t ns)
{
	return reporter->report.receiver * GOLDEN_RATIO_64 % MAX(ns, 1);
}

void nc_reporter_on_announce(struct nc_reporter *reporter, const struct nc_announce *announce)
{
	uint64_t roll_call_ns;

	reporter->every_bytes = ntohl(announce->report_bytes);
	reporter->every_ns = MIN(ntohl(announce->report_us), NC_MAX_RTT_US) * NC_US;
	reporter->news |= announce->poll || !reporter->report.known;
	if (announce->phase == NC_PHASE_FAILED)
		return;
	reporter->in_crowd = announce->merged;
	reporter->rtt_ns = MIN(ntohl(announce->rtt_us), NC_MAX_RTT_US) * NC_US;
	reporter->crowd_ns = ntohl(announce->crowd_us) * NC_US;
	roll_call_ns = ntohl(announce->roll_call_us) * NC_US;
	if (roll_call_ns != reporter->roll_call_ns &&
	    reporter->report.outcome == NC_OUTCOME_RUNNING)
		reporter->held_until_ns = nc_now_ns() + turn_ns(reporter, roll_call_ns);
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
	struct nc_monitor *monitor = &membership->call->monitor;
	struct nc_message message = {};
	struct nc_report *report = &message.report;

	message.hdr = nc_membership_header(membership, NC_REPORT, window->transfer);
	*report = reporter->report;
	report->done_segments =
		htobe64(report->outcome == NC_OUTCOME_VERIFIED ? window->end
							       : nc_window_done_count(window));
	report->limit_segment = htobe64(nc_window_limit(window));
	reporter->sent_ns = nc_now_ns();
	/* A step of work counts as a byte: enough to show progress, but too little to show as
	 * speed. */
	report->received_bytes =
		htobe64(recovery->received_bytes + nc_monitor_work(monitor, reporter->sent_ns));
	if (report->outcome == NC_OUTCOME_RUNNING &&
	    nc_monitor_is_blocked(monitor, reporter->sent_ns))
		snprintf(report->reason, sizeof(report->reason), NC_BLOCKED_TEXT);
	report->lost_packets = htobe64(recovery->result->lost_packets);
	report->mtu = htons(nc_membership_mtu(membership));
	report->chunk_packets = membership->place.chunk_packets;
	report->echo_us = htonl(reporter->echo_us);
	report->held_us = htonl((reporter->sent_ns - reporter->echo_ns) / NC_US);
	message.body_bytes = offsetof(struct nc_report, reason) + strlen(report->reason) + 1;
	nc_channel_send(&membership->channel, &message);
	reporter->news = reporter->urgent = false;
	reporter->news_bytes = 0;
	reporter->unanswered = report->known && report->outcome == NC_OUTCOME_RUNNING
				       ? 0
				       : reporter->unanswered + 1;
}

/* For the report of its arrival or of its result. In a crowd the waits grow. */
static uint64_t repeat_ns(const struct nc_reporter *reporter)
{
	if (!reporter->unanswered)
		return reporter->held_until_ns;
	return reporter->sent_ns + (reporter->crowd_ns >= RESULT_NS ? reporter->rtt_ns : 0) +
	       MAX(MAX(RESULT_NS, 2 * reporter->every_ns),
		   reporter->crowd_ns << MIN(reporter->unanswered, MOST_DOUBLINGS));
}

static uint64_t due_ns(const struct nc_reporter *reporter)
{
	const struct nc_report *report = &reporter->report;
	uint64_t every_ns = reporter->every_ns;

	if (reporter->urgent)
		return 0;
	if (report->outcome != NC_OUTCOME_RUNNING || (report->summarized && !report->known))
		return repeat_ns(reporter);
	if (report->summarized && !reporter->roll_call_ns)
		return NC_NEVER;
	if (report->summarized)
		return MAX(reporter->held_until_ns, reporter->sent_ns + reporter->roll_call_ns);
	/* The sender does not follow it, so it needs no more than to know that it is there. */
	if (reporter->in_crowd && report->repairs_only)
		return reporter->sent_ns + MAX(IDLE_NS, every_ns);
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
	enum nc_outcome failure = reporter->refusing ? NC_OUTCOME_REFUSED : NC_OUTCOME_FAILED;

	reporter->report.outcome = reason ? failure : NC_OUTCOME_VERIFIED;
	snprintf(reporter->report.reason, NC_REASON_BYTES, "%.*s", NC_REASON_BYTES - 1,
		 reason ?: "");
	reporter->unanswered = 0;
	reporter->held_until_ns = reason || reporter->crowd_ns < RESULT_NS
					  ? 0
					  : nc_now_ns() + turn_ns(reporter, reporter->crowd_ns);
}
