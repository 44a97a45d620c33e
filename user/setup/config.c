#include "setup/config.h"

#include <errno.h>
#include <ini.h>
#include <string.h>
#include <unistd.h>

#include "setup/setting.h"
#include "util/text.h"

#define LINE_BYTES 8192
#define BOM	   "\ufeff"

#define SETTING(name, field, type, initial_text, help_text, ...)                          \
	{                                                                                 \
		.key = (name), .offset = offsetof(struct nc_config, field),               \
		.bytes = sizeof(((struct nc_config *)0)->field), .kind = &nc_kind_##type, \
		.initial = (initial_text), .help = (help_text), __VA_ARGS__               \
	}

static const char *const modes[] = { "auto", "native", "generic", NULL };
static const char *const migrate_modes[] = { "no", "yes", "off-peak", NULL };
static const char *const keep_modes[] = { "none", "root", "all", NULL };
const char *const nc_admission_names[] = {
	"auto", "capc", "lce", "prob", "probcache", "none", NULL
};

static const struct nc_setting settings[] = {
	SETTING("interfaces", interfaces, interfaces, NULL,
		"The Ethernet interfaces to attach to. Required."),
	SETTING("key_file", key_file, path, NULL,
		"The network's key, from `nearcast keygen`. Required, unless the node is open.",
		.max = PATH_MAX / 2, .live = true),
	SETTING("open", open, switch, "no",
		"Run without a key: anyone who can reach the node may read, send and publish.",
		.live = true),
	SETTING("publishers", publishers, path, NULL,
		"A file of `PREFIX PUBLIC-KEY` lines: who may publish, withdraw and send. Empty means every host.",
		.max = PATH_MAX / 2, .live = true),
	SETTING("resolver", resolver, address, NULL,
		"The node that resolves names, the same for all nodes. Empty means this one."),
	SETTING("address", address, address, NULL,
		"Where other nodes reach this one. Empty means an address on `interfaces`."),
	SETTING("enrs", enrs, address, NULL,
		"The node that resolves for this node's domain. Empty means that there are no domains."),
	SETTING("redis", redis, text, NULL,
		"Resolve through this Redis server, or these Sentinels, in place of `resolver` and `enrs`.",
		.max = sizeof(((struct nc_config *)0)->redis)),
	SETTING("redis_master", redis_master, text, NULL,
		"The master's name, if `redis` lists Sentinels.",
		.max = sizeof(((struct nc_config *)0)->redis_master)),
	SETTING("redis_user", redis_user, text, NULL,
		"The ACL user at Redis. Empty means the default user.",
		.max = sizeof(((struct nc_config *)0)->redis_user)),
	SETTING("redis_password_file", redis_password_file, path, NULL,
		"A file that holds the password for Redis and its Sentinels.", .max = PATH_MAX / 2),
	SETTING("domain", domain, text, NULL,
		"With Redis, the name of this node's domain. Empty means that there are no domains.",
		.max = sizeof(((struct nc_config *)0)->domain)),
	SETTING("port", port, count, "7390", "The UDP port.", .min = 1, .max = UINT16_MAX),
	SETTING("metrics", metrics, listener, "127.0.0.1:7390",
		"The TCP address for Prometheus's /metrics, which takes no key: HOST[:7390], *:PORT or off."),
	SETTING("pin_dir", pin_dir, path, "/sys/fs/bpf/nearcast",
		"The folder, on a bpffs, for the pinned maps and links.", .max = PATH_MAX / 2),
	SETTING("mode", mode, choice, "auto",
		"native (XDP), generic (tc, which copies whole batches), or auto: generic on veths with offloads, and where native is refused.",
		.choices = modes),
	SETTING("zero_copy", zero_copy, switch, "yes",
		"Send repairs by AF_XDP zero-copy where the driver has it."),
	SETTING("lan_receivers", lan_receivers, count, "3",
		"So many receivers on one link, and at least 2, share a multicast copy; 0 for never.",
		.max = NC_PORT_CHILDREN, .live = true),
	SETTING("relay", relay, switch, "yes",
		"Pass stripes on to the nodes and receivers that share the parent's link.",
		.live = true),
	SETTING("cache", cache_bytes, size, "64MiB", "Memory for the chunk cache."),
	SETTING("cache_chunks", cache_chunks, count, "0",
		"The cache's size in chunks, if not 0, in place of `cache`.", .max = 1 << 24),
	SETTING("chunk_packets", chunk_packets, count, "64",
		"Packets in a cache slot. Senders make their chunks fit.", .min = 1,
		.max = NC_CHUNK_PACKETS),
	SETTING("admission", admission, choice, "auto",
		"Which chunks the cache keeps: auto, capc, lce, prob, probcache or none.",
		.choices = nc_admission_names),
	SETTING("capc_threshold", capc_threshold, fraction, "0.4",
		"CAPC keeps a chunk whose P is at least this."),
	SETTING("admission_probability", admission_probability, fraction, "0.5",
		"The part of the chunks that `prob` keeps."),
	SETTING("probcache_times_in", probcache_times_in, count, "5",
		"ProbCache's times-in factor.", .min = 1, .max = 1000),
	SETTING("port_rates", port_rates, port_rates, NULL,
		"Rates for the virtual queues, as NAME:RATE[:PACKETS]. Other ports use their link speed.",
		.live = true),
	SETTING("queue_max", queue_max, count, "700", "Q_max: the packets in a full virtual queue.",
		.min = 1, .max = NC_MAX_QUEUE_PACKETS, .live = true),
	SETTING("allocation", allocation, choice, "dcam",
		"How groups share the cache: dcam, aarm or equal.", .choices = nc_allocation_names,
		.live = true),
	SETTING("dcam_weights", dcam_weights, weights, "0.3 0.3 0.4",
		"DCAM's weights for NACKs, depth and rate. They sum to 1.", .live = true),
	SETTING("dcam_theta", dcam_theta, fraction, "0.9",
		"The part of a group's NACK average that is the latest period's.", .live = true),
	SETTING("dcam_period", dcam_period_ns, duration, "70ms", "The time between allocations.",
		.min = NC_MS, .max = 60 * NC_SEC, .live = true),
	SETTING("partial_hits", partial_hits, switch, "yes",
		"An incomplete chunk answers for the packets that it has."),
	SETTING("repair_fill", repair_fill, switch, "yes",
		"Repairs that pass through fill the cache."),
	SETTING("ask_gaps", ask_gaps, switch, "yes",
		"The node asks for a missing packet before its receivers do."),
	SETTING("pace_repairs", pace_repairs, switch, "yes",
		"Repairs are spread out while their port's queue is nearly full."),
	SETTING("t_agg", aggregation_ns, duration, "0",
		"How long NACKs are gathered before one goes upstream; 0 sends the first at once.",
		.max = NC_SEC),
	SETTING("t_life", life_ns, duration, "0",
		"How long a NACK is remembered; 0 follows the round-trip time.", .max = 60 * NC_SEC,
		.live = true),
	SETTING("store", store_bytes, size, "4GiB",
		"Disk for published content and cached replicas; 0 for no store."),
	SETTING("store_dir", store_dir, path, "/var/lib/nearcast", "The replica store's folder.",
		.max = PATH_MAX / 2),
	SETTING("block_memory", block_memory, size, "128MiB",
		"The most memory for blocks that are being fetched or served.", .min = 16 << 20),
	SETTING("replacement", replacement, choice, "lru",
		"Which cached replica gives way: lru, lfu or fifo.",
		.choices = nc_replacement_names),
	SETTING("placement", placement, choice, "lce",
		"Which nodes copy what this one fetches: lce, lcd, cl4m, random, prob, probcache, plabc or none.",
		.choices = nc_placement_names, .live = true),
	SETTING("placement_probability", placement_probability, fraction, "0.2",
		"The part of the passing blocks that this node copies under `prob`.", .live = true),
	SETTING("centrality", centrality, count, "0",
		"This node's rank under `cl4m`; 0 is its number of interfaces.", .max = UINT32_MAX,
		.live = true),
	SETTING("selection", selection, choice, "ers",
		"Which holder this node asks: ers, nearest, random, l2 or on-path.",
		.choices = nc_selection_names, .live = true),
	SETTING("ers_judgements", ers_judgements, judgements, "5 9 2",
		"AHP: hops over outstanding requests, hops over queueing, and requests over queueing."),
	SETTING("keep_multicast", keep_multicast, choice, "root",
		"Keep multicast files in the store for late receivers: none, root (of a tree) or all.",
		.choices = keep_modes, .live = true),
	SETTING("migrate", migrate, choice, "yes",
		"Move evicted replicas that were hit to a neighbour: no, yes or off-peak.",
		.choices = migrate_modes),
	SETTING("neighbours", neighbours, addresses, NULL,
		"The nodes that replicas may migrate to."),
	SETTING("migration_period", migration_period_ns, duration, "5s",
		"The time between exchanges of load with the neighbours.", .min = 10 * NC_MS,
		.max = 3600 * NC_SEC),
	SETTING("off_peak", off_peak, hours, NULL,
		"Local hours, such as 01:00-05:00, for the purge and for migrations that wait.",
		.live = true),
	SETTING("purge_threshold", purge_threshold, fraction, "0.8",
		"Off peak, the store is purged down to this part of its budget.", .live = true),
	SETTING("repair_rate", repair_bits_per_s, rate, "200mbit",
		"What one child may ask for beyond a share of its group's own rate.", .live = true),
	SETTING("max_sessions", max_sessions, count, "131072",
		"Programs heard from in the last five minutes, whose replays are refused.",
		.min = 1, .max = 1 << 24, .live = true),
	SETTING("max_groups", max_groups, count, "1024", "Groups at a time.", .min = 1,
		.max = 100000),
	SETTING("max_children", max_children, count, "16384", "Children, of all groups together.",
		.min = 1, .max = 1 << 20),
	SETTING("max_nack_entries", max_nack_entries, count, "32768",
		"Rows in the NACK table; the oldest give way.", .min = 1024, .max = 1 << 24),
	SETTING("max_name_leases", max_name_leases, count, "262144",
		"Registrations and waiting nodes that the resolver holds.", .min = 1,
		.max = 1 << 26),
	SETTING("max_directory_entries", max_directory_entries, count, "1048576",
		"Replicas and published names that the resolver holds, of all nodes together.",
		.min = 1, .max = 1 << 30),
};

struct config_reading {
	struct nc_config *config;
	FILE *file;
	int line;
	char text[LINE_BYTES + 1]; /* of that line, which inih cuts up */
	int set_on_line[ARRAY_SIZE(settings)];
	int bad_line;
	struct nc_error problem;
};

static void *value_of(const struct nc_config *config, const struct nc_setting *setting)
{
	return (char *)config + setting->offset;
}

void nc_config_defaults(struct nc_config *config)
{
	struct nc_error unused;

	memset(config, 0, sizeof(*config));
	for (const struct nc_setting *s = settings; s < settings + ARRAY_SIZE(settings); s++) {
		if (s->initial)
			s->kind->parse(s, s->initial, value_of(config, s), &unused);
	}
}

/* inih does not tell its handler the line's number, so lines are counted here. */
static char *read_line(char *text, int size, void *context)
{
	struct config_reading *reading = context;
	int bytes = 0, byte = 0;

	while (!reading->bad_line && byte != '\n' && (byte = getc(reading->file)) != EOF) {
		if (byte == '\r') {
			/* CRLF, or CR alone. */
			byte = getc(reading->file);
			if (byte != '\n')
				ungetc(byte, reading->file);
			byte = '\n';
		}
		if (!byte || bytes == size - 1) {
			reading->bad_line = reading->line + 1;
			nc_fail(&reading->problem, EINVAL, "%s",
				byte ? "the line is too long" : "this is not UTF-8 or ASCII text");
		}
		text[bytes++] = byte;
	}
	if (reading->bad_line || !bytes)
		return NULL;
	text[bytes] = '\0';
	snprintf(reading->text, sizeof(reading->text), "%s",
		 text + (!reading->line && !strncmp(text, BOM, strlen(BOM)) ? strlen(BOM) : 0));
	reading->line++;
	return text;
}

/* Refuses a space that only looks like one, unless it is in the name of a file that exists. */
static int check_spaces(const struct nc_setting *setting, const char *text, struct nc_error *error)
{
	if (!nc_check_spaces(text, error) ||
	    (setting->kind == &nc_kind_path && !access(text, F_OK)))
		return 0;
	return -EINVAL;
}

static int apply(struct config_reading *reading, const char *section, const char *key,
		 const char *text)
{
	struct nc_error *problem = &reading->problem, reason;

	if (*section)
		return nc_fail(problem, EINVAL, "[%s]: this file has no sections", section);
	if (nc_check_spaces(key, problem))
		return -EINVAL;
	for (size_t i = 0; i < ARRAY_SIZE(settings); i++) {
		const struct nc_setting *setting = &settings[i];

		if (strcasecmp(key, setting->key) != 0)
			continue;
		if (reading->set_on_line[i])
			return nc_fail(problem, EINVAL, "%s was already set on line %d",
				       setting->key, reading->set_on_line[i]);
		reading->set_on_line[i] = reading->line;
		/* inih sees a comment only after a space, so this would be taken for a value. */
		if (strspn(text, "#;") || strstr(text, ",#") || strstr(text, ",;"))
			return nc_fail(problem, EINVAL, "%s: put a space before a comment",
				       setting->key);
		if (check_spaces(setting, text, &reason) ||
		    setting->kind->parse(setting, text, value_of(reading->config, setting),
					 &reason))
			return nc_fail(problem, EINVAL, "%s: %s", setting->key, reason.text);
		return 0;
	}
	return nc_fail(problem, EINVAL, "unknown setting '%s'; `nearcastd --defaults` lists them",
		       key);
}

static int on_pair(void *context, const char *section, const char *key, const char *text)
{
	struct config_reading *reading = context;

	if (apply(reading, section, key, text))
		reading->bad_line = reading->line;
	return !reading->bad_line;
}

static int check_together(const struct nc_config *config, const char *path, struct nc_error *error)
{
	if (!config->interfaces.count)
		return nc_fail(error, EINVAL, "%s: name the interfaces, as in `interfaces = eth0`",
			       path);
	for (unsigned int i = 0; i < config->port_rates.count; i++) {
		const char *name = config->port_rates.ports[i].name;

		if (!nc_interfaces_have(&config->interfaces, name))
			return nc_fail(error, EINVAL,
				       "%s: port_rates: %s is not one of `interfaces`", path, name);
	}
	if (config->migrate == NC_MIGRATE_OFF_PEAK &&
	    config->off_peak.start_s == config->off_peak.end_s)
		return nc_fail(error, EINVAL, "%s: migrate: off-peak needs the hours in `off_peak`",
			       path);
	if (!*config->redis && (*config->redis_master || *config->redis_password_file))
		return nc_fail(error, EINVAL, "%s: %s is set, but `redis` names no server", path,
			       *config->redis_master ? "redis_master" : "redis_password_file");
	if (!*config->redis && *config->redis_user)
		return nc_fail(error, EINVAL, "%s: redis_user is set, but `redis` names no server",
			       path);
	if (config->life_ns && config->life_ns <= config->aggregation_ns)
		return nc_fail(error, EINVAL, "%s: t_life must be longer than t_agg", path);
	return 0;
}

int nc_config_load(struct nc_config *config, const char *path, struct nc_error *error)
{
	static char comment_starts[] = ";#";
	struct config_reading reading = { .config = config, .file = fopen(path, "re") };
	int line, err = 0;

	if (!reading.file)
		return nc_fail_errno(error, "%s", path);
	nc_config_defaults(config);
	/* Debian's inih takes its options at run time. */
	ini_allow_multiline = false;
	ini_stop_on_first_error = true;
	ini_inline_comment_prefixes = comment_starts;
	ini_max_line = LINE_BYTES;
	line = ini_parse_stream(read_line, &reading, on_pair, &reading);
	if (ferror(reading.file))
		err = nc_fail_errno(error, "%s", path);
	else if (reading.bad_line || (line && nc_check_spaces(reading.text, &reading.problem)))
		err = nc_fail(error, EINVAL, "%s:%d: %s", path, reading.bad_line ?: line,
			      reading.problem.text);
	else if (line)
		err = nc_fail(error, EINVAL, "%s:%d: expected `key = value`", path, line);
	fclose(reading.file);
	return err ?: check_together(config, path, error);
}

int nc_config_load_keys(const struct nc_config *config, struct nc_keyring *ring,
			struct nc_error *error)
{
	*ring = (struct nc_keyring){};
	if (*config->key_file && config->open)
		return nc_fail(error, EINVAL,
			       "key_file and `open = yes` contradict each other; remove one");
	if (!*config->key_file && !config->open)
		return nc_fail(
			error, EINVAL,
			"key_file: name a file made by `nearcast keygen`, or set `open = yes` to let anyone in");
	return config->open ? 0 : nc_keyring_load(ring, config->key_file, error);
}

int nc_config_load_publishers(const struct nc_config *config, struct nc_publishers *publishers,
			      struct nc_error *error)
{
	*publishers = (struct nc_publishers){};
	return *config->publishers ? nc_publishers_load(publishers, config->publishers, error) : 0;
}

int nc_config_each_endpoint(struct nc_config *config, nc_endpoint_fn *visit, void *owner)
{
	int err = 0;

	for (const struct nc_setting *s = settings; s < settings + ARRAY_SIZE(settings); s++) {
		struct nc_endpoints *list = value_of(config, s);

		if (s->kind == &nc_kind_address || s->kind == &nc_kind_listener)
			err = err ?: visit(owner, s->key, value_of(config, s));
		for (unsigned int i = 0; s->kind == &nc_kind_addresses && i < list->count; i++)
			err = err ?: visit(owner, s->key, &list->endpoints[i]);
	}
	return err;
}

static int unresolve(void *owner UNUSED, const char *key UNUSED, struct nc_endpoint *endpoint)
{
	if (*endpoint->host)
		endpoint->address.ip = (struct nc_ip){};
	return 0;
}

void nc_config_take_live(struct nc_config *config, const struct nc_config *fresh, char *waiting,
			 size_t size)
{
	struct nc_config as_read = *config;

	nc_config_each_endpoint(&as_read, unresolve, NULL);
	*waiting = '\0';
	for (const struct nc_setting *s = settings; s < settings + ARRAY_SIZE(settings); s++) {
		size_t used = strlen(waiting);

		if (s->live)
			memcpy(value_of(config, s), value_of(fresh, s), s->bytes);
		else if (memcmp(value_of(&as_read, s), value_of(fresh, s), s->bytes) != 0)
			snprintf(waiting + used, size - used, " %s", s->key);
	}
}

void nc_config_print(const struct nc_config *config, FILE *out, bool help)
{
	for (const struct nc_setting *s = settings; s < settings + ARRAY_SIZE(settings); s++) {
		if (help)
			fprintf(out, "%s# %s%s\n", s == settings ? "" : "\n", s->help,
				s->live ? " Reloaded by SIGHUP." : "");
		fprintf(out, "%s = ", s->key);
		s->kind->print(s, value_of(config, s), out);
		fputc('\n', out);
	}
}
