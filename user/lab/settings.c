#include "lab/settings.h"

#include <errno.h>
#include <math.h>
#include <string.h>

#include "util/units.h"

#define MAX_DELAY_NS	  (60 * NC_SEC)
#define MAX_QUEUE_PACKETS 1000000
#define MAX_BURST_FRAMES  10000
#define A_SHARE		  "a share from 0% to 100%, such as 5% or 0.05"

const char *const link_type_names[LINK_TYPES] = {
#define X(upper, lower, value) #lower,
	NC_TYPES(X)
#undef X
};

/* Returns what follows "@key=" in @word, or NULL. */
static const char *value_of(const char *word, const char *key)
{
	size_t length = strlen(key);

	return word && !strncasecmp(word, key, length) && word[length] == '=' ? word + length + 1
									      : NULL;
}

static bool read_chance(__u64 *chance, const char *value)
{
	double fraction;

	if (!nc_parse_fraction(value, &fraction))
		return false;
	*chance = llround(fraction * LINK_CERTAIN);
	return true;
}

/* A run of losses ends with a chance of 1/burst, and runs begin as often as keeps the rate. */
static void plan_losses(struct link_direction *direction)
{
	uint64_t loss = direction->loss;
	uint64_t stay = LINK_CERTAIN - LINK_CERTAIN / MAX(direction->burst_frames, 1);
	bool independent = !loss || loss >= stay;

	direction->loss_after[0] =
		independent ? loss : loss * (LINK_CERTAIN - stay) / (LINK_CERTAIN - loss);
	direction->loss_after[1] = independent ? loss : stay;
}

static bool set_loss(struct link_direction *direction, const char *value)
{
	if (!read_chance(&direction->loss, value))
		return false;
	plan_losses(direction);
	return true;
}

static bool set_burst(struct link_direction *direction, const char *value)
{
	uint64_t frames;

	if (!nc_parse_count(value, &frames) || !frames || frames > MAX_BURST_FRAMES)
		return false;
	direction->burst_frames = frames;
	plan_losses(direction);
	return true;
}

static bool set_reorder(struct link_direction *direction, const char *value)
{
	return read_chance(&direction->reorder, value);
}

static bool set_duplicate(struct link_direction *direction, const char *value)
{
	return read_chance(&direction->duplicate, value);
}

static bool set_corrupt(struct link_direction *direction, const char *value)
{
	return read_chance(&direction->corrupt, value);
}

static bool set_rate(struct link_direction *direction, const char *value)
{
	uint64_t bits_per_s;

	if (!nc_parse_rate(value, &bits_per_s))
		return false;
	direction->rate_bits_per_s = bits_per_s;
	return true;
}

static bool set_delay(struct link_direction *direction, const char *value)
{
	uint64_t ns;

	if (!nc_parse_duration(value, 0, &ns) || ns > MAX_DELAY_NS)
		return false;
	direction->delay_ns = ns;
	return true;
}

static bool set_queue(struct link_direction *direction, const char *value)
{
	uint64_t packets;

	if (!nc_parse_count(value, &packets) || !packets || packets > MAX_QUEUE_PACKETS)
		return false;
	direction->queue_packets = packets;
	return true;
}

static const struct setting {
	const char *key;
	bool (*set)(struct link_direction *direction, const char *value);
	const char *expected;
} settings[] = {
	{ "loss", set_loss, A_SHARE },
	{ "burst", set_burst, "a number of frames from 1 to 10000" },
	{ "reorder", set_reorder, A_SHARE },
	{ "duplicate", set_duplicate, A_SHARE },
	{ "corrupt", set_corrupt, A_SHARE },
	{ "rate", set_rate, "a rate such as 300mbit or 1gbit, or 0 for no limit" },
	{ "delay", set_delay, "a time of at most 60s, such as 10ms or 250us" },
	{ "queue", set_queue, "a number of packets from 1 to 1000000" },
};

static int apply_setting(struct link_direction *direction, const char *word, struct nc_error *error)
{
	for (size_t i = 0; i < ARRAY_SIZE(settings); i++) {
		const char *value = value_of(word, settings[i].key);

		if (!value)
			continue;
		if (settings[i].set(direction, value))
			return 0;
		return nc_fail(error, EINVAL, "%s: expected %s", word, settings[i].expected);
	}
	if (value_of(word, "skip") || value_of(word, "count"))
		return nc_fail(error, EINVAL, "%s: must follow drop=TYPE", word);
	return nc_fail(
		error, EINVAL,
		"%s: unknown setting; a link has loss, burst, reorder, duplicate, corrupt, rate, delay, queue and mtu",
		word);
}

static struct link_type_state *find_type(struct link_direction *direction, const char *name)
{
	for (int i = 0; i < LINK_TYPES; i++)
		if (!strcasecmp(name, link_type_names[i]))
			return &direction->types[i];
	return NULL;
}

static void arm(struct link_type_state *type, uint64_t skip, uint64_t count)
{
	uint64_t from = type->packets + MIN(skip, UINT64_MAX - type->packets);

	/* In this order, XDP never sees a range that is half old and half new. */
	__atomic_store_n(&type->drop_until, 0, __ATOMIC_SEQ_CST);
	__atomic_store_n(&type->drop_from, from, __ATOMIC_SEQ_CST);
	__atomic_store_n(&type->drop_until, from + MIN(count, UINT64_MAX - from), __ATOMIC_SEQ_CST);
}

/* Applies drop=TYPE and the skip= and count= after it. Returns how many words that took. */
static int apply_drop(struct link_direction *direction, char **words, struct nc_error *error)
{
	const char *name = value_of(words[0], "drop");
	struct link_type_state *type = find_type(direction, name);
	uint64_t skip = 0, count = 1;
	int used;

	if (!strcasecmp(name, "none")) {
		for (int i = 0; i < LINK_TYPES; i++)
			arm(&direction->types[i], 0, 0);
		return 1;
	}
#define X(upper, lower, value) " " #lower
	if (!type)
		return nc_fail(error, EINVAL, "%s: expected none or one of" NC_TYPES(X), words[0]);
#undef X
	for (used = 1;; used++) {
		const char *skip_text = value_of(words[used], "skip");
		const char *count_text = value_of(words[used], "count");

		if (!skip_text && !count_text)
			break;
		if (count_text && !strcasecmp(count_text, "all"))
			count = UINT64_MAX;
		else if (!nc_parse_count(skip_text ?: count_text, skip_text ? &skip : &count))
			return nc_fail(error, EINVAL, "%s: expected a number of datagrams%s",
				       words[used], count_text ? ", or all" : "");
	}
	arm(type, skip, count);
	return used;
}

int link_apply_settings(struct link_direction *direction, char **words, struct nc_error *error)
{
	while (*words) {
		int used = value_of(*words, "drop") ? apply_drop(direction, words, error)
						    : apply_setting(direction, *words, error) ?: 1;

		if (used < 0)
			return used;
		words += used;
	}
	return 0;
}
