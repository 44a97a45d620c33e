/* Which transfer a receiver follows, and whether it takes it, refuses it or has had it already. */
#include <errno.h>
#include <inttypes.h>

#include "transport/recv/receiver.h"

int nc_receiver_open_output(struct nc_receiver *receiver)
{
	struct nc_sink_target target = nc_call_target(receiver->call);

	receiver->has_output = true;
	return nc_delivery_open(&receiver->delivery, &target, &receiver->call->error);
}

/* Takes the place of an earlier receiver of this transfer, if the folder's journal tells of one. */
static void open_journal(struct nc_receiver *receiver)
{
	struct nc_unpacker *unpacker = &receiver->delivery.unpacker;
	const struct nc_journal *journal = &unpacker->journal;
	struct nc_report *report = &receiver->reporter.report;
	struct nc_window *window = &receiver->window;
	struct nc_error error;

	if (nc_unpacker_follow(unpacker, receiver->call->options.group, window->transfer,
			       receiver->stream, report->receiver, &error))
		nc_warn(&receiver->call->monitor, NC_WARNING_NO_RESUME,
			"a restart will not resume: %s", error.text);
	receiver->borrowed_id = journal->resumed;
	if (journal->resumed)
		report->receiver = journal->receiver;
}

/*
 * The segment at which a receiver with `from_now` begins. It must get the stream's last one, and a
 * sender of the first release does not say whether that has gone already.
 */
static uint64_t present_segment(const struct nc_message *message)
{
	bool may_have_ended = message->announce.all_sent || !message->announce.version;
	struct nc_position at;
	struct nc_shape shape;

	if (!message->announce.stream || !nc_shape_read(&shape, &message->hdr))
		return 0;
	at = nc_position_read(&shape, &message->hdr);
	return at.segment - (may_have_ended && at.segment && !at.packet);
}

static void take(struct nc_receiver *receiver, const struct nc_message *message)
{
	struct nc_call *call = receiver->call;

	call->result.transfer = receiver->window.transfer;
	call->result.version = receiver->version;
	call->result.stream = receiver->stream;
	if (receiver->version < call->options.least_version) {
		call->result.reason = NEARCAST_OUTDATED;
		NC_RECEIVER_FAIL(receiver, ESTALE,
				 "version %" PRIu64 " is older than this host's, %" PRIu64,
				 receiver->version, call->options.least_version);
	} else if (!receiver->has_output) {
		receiver->err = nc_receiver_open_output(receiver);
	}
	receiver->reporter.refusing = receiver->err;
	if (receiver->err)
		return;
	open_journal(receiver);
	if (call->options.from_now)
		receiver->window.done_below = present_segment(message);
}

/* It answers under the ID that the sender knows it by. */
static void skip(struct nc_receiver *receiver)
{
	const struct nearcast_options *options = &receiver->call->options;
	struct nc_reporter *reporter = &receiver->reporter;

	if (options->skip_receiver)
		reporter->report.receiver = htobe64(options->skip_receiver);
	reporter->refusing = true;
	if (!options->skip_unfinished)
		nc_reporter_set_result(reporter, options->skip_error);
}

bool nc_receiver_choose(struct nc_receiver *receiver, const struct nc_message *message)
{
	uint64_t transfer = be64toh(message->hdr.transfer);
	bool skipped = transfer == receiver->call->options.skip_transfer;
	bool receiving = receiver->phase == NC_RECEIVER_RECEIVING;

	if (transfer == receiver->window.transfer)
		return transfer;
	if (message->announce.phase >= NC_PHASE_ENDED || !transfer)
		return false;
	if (receiver->started_ns || receiver->err || (!receiving && !skipped)) {
		receiver->released = receiver->over = true;
		if (receiving)
			NC_RECEIVER_FAIL(receiver, ECONNRESET,
					 "the sender has gone, and another has taken its place");
		return false;
	}
	receiver->window.transfer = receiver->uplinks.transfer = transfer;
	nc_summarizer_clear(&receiver->summarizer);
	nc_reporter_init(&receiver->reporter, &receiver->membership, &receiver->recovery);
	receiver->reporter.urgent = true;
	receiver->released = receiver->over = receiver->borrowed_id = false;
	receiver->late = message->announce.phase == NC_PHASE_SENDING;
	receiver->stream = message->announce.stream;
	receiver->version = be64toh(message->announce.version);
	receiver->skipping = skipped;
	nc_live_state_reset(receiver);
	if (skipped)
		skip(receiver);
	else
		take(receiver, message);
	return true;
}
