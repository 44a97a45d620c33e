#include "cli/results.h"

#include <inttypes.h>
#include <jansson.h>
#include <string.h>

#include "cli/console.h"
#include "util/text.h"
#include "util/units.h"

static json_t *text_or_null(const char *text)
{
	char safe[4096];

	if (!text)
		return json_null();
	return json_string(text) ?: json_string(nc_printable(safe, sizeof(safe), text));
}

static double goodput_bits_per_s(const struct nearcast_result *result)
{
	return result->seconds ? 8 * result->bytes / result->seconds : 0;
}

#define SET_COUNT(object, from, field) \
	json_object_set_new(object, #field, json_integer((from)->field))
#define SET_REAL(object, from, field) json_object_set_new(object, #field, json_real((from)->field))

static void add_sender_fields(json_t *out, const struct nearcast_result *result)
{
	json_t *list = json_array();

	for (size_t i = 0; i < result->receiver_count; i++) {
		const struct nearcast_receiver *receiver = result->receivers[i];
		json_t *item =
			json_pack("{s:o, s:s, s:b, s:o, s:b}", "host", text_or_null(receiver->host),
				  "address", receiver->address, "ok", !receiver->error, "error",
				  text_or_null(receiver->error), "caught_up", receiver->caught_up);

		SET_REAL(item, receiver, seconds);
		SET_REAL(item, receiver, rtt_ms);
		SET_COUNT(item, receiver, lost_packets);
		json_array_append_new(list, item);
	}
	json_object_set_new(out, "receivers", list);
}

static void add_receiver_fields(json_t *out, const struct nearcast_result *result)
{
	json_t *list = json_array();

	SET_COUNT(out, result, lost_packets);
	SET_COUNT(out, result, duplicate_packets);
	SET_COUNT(out, result, bad_segments);
	SET_REAL(out, result, recovery_ms);
	SET_REAL(out, result, rtt_ms);
	for (int depth = 0; depth < NEARCAST_REPAIR_ORIGINS; depth++)
		json_array_append_new(list, json_integer(result->repairs_from[depth]));
	json_object_set_new(out, "repairs_by_depth", list);
}

static void print_json(const char *group, const struct nearcast_result *result, bool sending)
{
	json_t *out = json_pack("{s:b, s:o, s:o}", "ok", !result->error, "error",
				text_or_null(result->error), "group", text_or_null(group));

	SET_COUNT(out, result, bytes);
	SET_COUNT(out, result, files);
	SET_REAL(out, result, seconds);
	json_object_set_new(out, "goodput_bits_per_s", json_integer(goodput_bits_per_s(result)));
	SET_COUNT(out, result, data_packets);
	SET_COUNT(out, result, repair_packets);
	SET_COUNT(out, result, nacks);
	SET_COUNT(out, result, malformed_packets);
	(sending ? add_sender_fields : add_receiver_fields)(out, result);
	json_dumpf(out, stdout, JSON_REAL_PRECISION(6) | JSON_ENSURE_ASCII);
	putchar('\n');
	json_decref(out);
}

static void print_receivers(const struct nearcast_result *result, bool quiet)
{
	for (size_t i = 0; i < result->receiver_count; i++) {
		const struct nearcast_receiver *receiver = result->receivers[i];

		if (receiver->error)
			nc_say_more("%s (%s): FAILED: %s", receiver->address, receiver->host,
				    receiver->error);
		else if (!quiet)
			nc_say_more("%s (%s): verified after %.2f s, %" PRIu64 " packets lost%s",
				    receiver->address, receiver->host, receiver->seconds,
				    receiver->lost_packets,
				    receiver->caught_up ? ", caught up at its own pace" : "");
	}
}

static void print_summary(const struct nearcast_result *result, bool sending)
{
	char files[40] = "";

	if (result->files)
		snprintf(files, sizeof(files), " in %" PRIu64 " file%s", result->files,
			 result->files == 1 ? "" : "s");
	nc_say("%s %s%s, %.2f s at %s", sending ? "sent" : "received and verified",
	       nc_format_size(result->bytes).text, files, result->seconds,
	       nc_format_rate(goodput_bits_per_s(result)).text);
	if (!sending && result->repair_packets)
		nc_say_more("%" PRIu64 " repairs: %" PRIu64 " from nodes' caches, %" PRIu64
			    " from the sender",
			    result->repair_packets,
			    result->repair_packets - result->repairs_from[0],
			    result->repairs_from[0]);
}

int nc_results_show(const struct nc_arguments *arguments, struct nearcast_result *result,
		    bool sending)
{
	int status = result ? result->status : NEARCAST_FAILED;

	if (!result) {
		nc_say("out of memory");
		return status;
	}
	if (result->error)
		nc_say("%s", result->error);
	else if (!arguments->quiet)
		print_summary(result, sending);
	print_receivers(result, arguments->quiet);
	if (arguments->json)
		print_json(arguments->options.group, result, sending);
	nearcast_result_free(result);
	return status;
}
