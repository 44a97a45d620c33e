/* nearcastd's configuration file. */
#include "unit/scratch.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "setup/config.h"

#define PATH "node.conf"

static struct nc_config config;
static struct nc_error error;

static int load_bytes(const char *text, size_t bytes)
{
	FILE *file = fopen(PATH, "we");

	REQUIRE(file && fwrite(text, 1, bytes, file) == bytes && !fclose(file));
	return nc_config_load(&config, PATH, &error);
}

static int load(const char *text)
{
	return load_bytes(text, strlen(text));
}

static bool reads_as(const char *text, const struct nc_config *expected)
{
	/* The loader zeroes the whole struct first, so its padding compares too. */
	return !load(text) && !memcmp((char *)&config, (const char *)expected, sizeof(config));
}

static bool is_refused(const char *text, const char *message)
{
	return scratch_failed(load(text), &error, EINVAL, message);
}

static const char unusual[] = "interfaces = eth0, eth1.5\tbr-x\n"
			      "resolver = [fd00::1]:99\n"
			      "address = 10.0.0.2\n"
			      "port = 65535\n"
			      "pin_dir = /run/My pins#1\n"
			      "mode = generic\n"
			      "cache = 1.5MB\n"
			      "cache_chunks = 600\n"
			      "chunk_packets = 10\n"
			      "t_agg = 23ms\n"
			      "t_life = 12.345678s\n"
			      "max_groups = 1\n"
			      "max_children = 2\n"
			      "max_nack_entries = 1024\n"
			      "max_name_leases = 3\n";

TEST(only_the_interfaces_are_required)
{
	scratch_enter();
	REQUIRE(!load("interfaces = eth0"));
	CU_ASSERT(config.port == 7390 && config.mode == NC_MODE_AUTO);
	CU_ASSERT(config.cache_bytes == 64 << 20 && config.chunk_packets == 64);
	CU_ASSERT(!config.aggregation_ns && !nc_endpoint_is_set(&config.resolver));
	CU_ASSERT_STRING_EQUAL(config.pin_dir, "/sys/fs/bpf/nearcast");
	CU_ASSERT(is_refused("", PATH ": name the interfaces"));
	CU_ASSERT(is_refused("interfaces = ,\n", PATH ": name the interfaces"));
}

TEST(every_setting_reaches_its_field)
{
	scratch_enter();
	REQUIRE(!load(unusual));
	CU_ASSERT_EQUAL(config.interfaces.count, 3);
	CU_ASSERT_STRING_EQUAL(config.interfaces.names[1], "eth1.5");
	CU_ASSERT_STRING_EQUAL(nc_endpoint_format(&config.resolver).text, "[fd00::1]:99");
	CU_ASSERT_STRING_EQUAL(nc_endpoint_format(&config.address).text, "10.0.0.2");
	CU_ASSERT_STRING_EQUAL(config.pin_dir, "/run/My pins#1");
	CU_ASSERT(config.port == 65535 && config.mode == NC_MODE_GENERIC);
	CU_ASSERT(config.cache_bytes == 1500000 && config.cache_chunks == 600);
	CU_ASSERT(config.aggregation_ns == 23 * NC_MS && config.life_ns == 12345678 * NC_US);
	CU_ASSERT(config.chunk_packets == 10 && config.max_groups == 1 && config.max_children == 2);
	CU_ASSERT(config.max_nack_entries == 1024 && config.max_name_leases == 3);
}

TEST(a_file_reads_the_same_however_it_is_saved)
{
	struct nc_config plain;

	scratch_enter();
	REQUIRE(!load("interfaces = eth0\nmode = native\ncache = 1GiB\n"));
	memcpy(&plain, &config, sizeof(plain));
	CU_ASSERT(reads_as("interfaces = eth0\r\n\r\nmode = native\r\ncache = 1GiB\r\n", &plain));
	CU_ASSERT(reads_as("interfaces = eth0\r\rmode = native\rcache = 1GiB\r", &plain));
	CU_ASSERT(reads_as("\xef\xbb\xbfinterfaces=eth0\nmode=native\ncache=1GiB", &plain));
	CU_ASSERT(
		reads_as("\tinterfaces\t=\teth0\t\n  mode = native \n\tcache = 1\tGiB\n", &plain));
	CU_ASSERT(reads_as("Interfaces = eth0\nMODE = Native\nCache = 1 gib\n", &plain));
	CU_ASSERT(reads_as("\xef\xbb\xbf# a\n ; b\ninterfaces = eth0 # c\nmode = native\t; d\n"
			   "resolver = # none\ncache = 1GiB\n#port = 1",
			   &plain));
}

TEST(what_is_printed_reads_back_the_same)
{
	const char *const files[] = {
		"interfaces = eth0", unusual,
		"interfaces = a\nt_agg = 0.001us\ncapc_threshold = 0.00001\nport_rates = a:2000000000gbit\n"
	};
	struct nc_config original;

	scratch_enter();
	for (size_t i = 0; i < 2 * ARRAY_SIZE(files); i++) {
		char text[8192] = {};
		FILE *out = fmemopen(text, sizeof(text), "w");

		REQUIRE(out && !load(files[i / 2]));
		memcpy(&original, &config, sizeof(original));
		nc_config_print(&config, out, i % 2);
		fclose(out);
		CU_ASSERT(reads_as(text, &original));
	}
}

TEST(a_bad_value_is_named_with_its_file_line_and_key)
{
	static const char *const pairs[][2] = {
		{ "interfaces", "sixteen-letters0" },
		{ "interfaces", "a/b" },
		{ "resolver", "10.0.0.300" },
		{ "address", "224.0.0.1" },
		{ "port", "0" },
		{ "port", "65536" },
		{ "port", "" },
		{ "pin_dir", "pins" },
		{ "mode", "fast" },
		{ "cache", "-1" },
		{ "cache", "64 bananas" },
		{ "cache_chunks", "1.5" },
		{ "chunk_packets", "0" },
		{ "chunk_packets", "65" },
		{ "ers_judgements", "84474407370516155 9 1" },
		{ "ers_judgements", "5 0 1" },
		{ "t_agg", "23" },
		{ "t_agg", "2s" },
		{ "t_life", "2min" },
		{ "max_groups", "0" },
		{ "max_children", "18446744073709551617" },
		{ "max_nack_entries", "1023" },
		{ "max_name_leases", "many" },
	};

	scratch_enter();
	for (size_t i = 0; i < ARRAY_SIZE(pairs); i++) {
		char text[128], message[128];

		snprintf(text, sizeof(text), "# a\r\n\r\n%s = %s\r\nnonsense\r\n", pairs[i][0],
			 pairs[i][1]);
		snprintf(message, sizeof(message), PATH ":3: %s: '%s'", pairs[i][0], pairs[i][1]);
		CU_ASSERT(is_refused(text, message));
	}
	CU_ASSERT(is_refused("mode = fast", "one of auto, native, generic"));
}

TEST(a_comment_is_never_taken_for_a_value)
{
	scratch_enter();
	FAILS(load("interfaces =#eth0"), EINVAL, "interfaces: put a space before a comment");
	FAILS(load("interfaces = eth0,;eth1"), EINVAL, "interfaces: put a space before a comment");
	CU_ASSERT(!load("interfaces = eth0\ndomain = # none") && !*config.domain);
}

TEST(a_space_that_is_not_ascii_is_named)
{
	static const char *const pairs[][2] = {
		{ "interfaces =\u00a0eth0",
		  ":1: interfaces: there is a no-break space (U+00A0) at the start; delete it, or type a plain space" },
		{ "interfaces = eth0\u00a0eth1",
		  ":1: interfaces: there is a no-break space (U+00A0) after 'eth0'" },
		{ "\nport\u00a0= 1", ":2: there is a no-break space (U+00A0) after 'port'" },
		{ "\ufeff\u00a0# a", ":1: there is a no-break space (U+00A0) at the start" },
		{ "cache = 64\u202fMiB",
		  ":1: cache: there is a no-break space (U+202F) after '64'" },
		{ "cache = 64\xa0MiB",
		  ":1: cache: there is a no-break space (byte A0) after '64'" },
		{ "resolver = far\u200b",
		  ":1: resolver: there is a zero-width space (U+200B) after 'far'" },
		{ "key_file = /key\u00a0",
		  ":1: key_file: there is a no-break space (U+00A0) after '/key'" },
	};

	scratch_enter();
	for (size_t i = 0; i < ARRAY_SIZE(pairs); i++)
		CU_ASSERT(is_refused(pairs[i][0], pairs[i][1]));
	scratch_mkdir("a\u00a0b");
	CU_ASSERT(!load("# \u00a0\ninterfaces = eth0 # \u00a0\npin_dir = /\u00e0\n"
			"store_dir = /proc/self/cwd/a\u00a0b"));
}

TEST(a_host_name_is_kept_and_not_looked_up)
{
	scratch_enter();
	REQUIRE(!load("interfaces = eth0\nresolver = localhost:99\nneighbours = ::1, localhost"));
	CU_ASSERT(nc_endpoint_is_set(&config.resolver) && !nc_endpoint_has_ip(&config.resolver));
	CU_ASSERT_STRING_EQUAL(nc_endpoint_format(&config.resolver).text, "localhost:99");
	CU_ASSERT_STRING_EQUAL(config.neighbours.endpoints[1].host, "localhost");
}

TEST(a_bad_line_is_named)
{
	scratch_enter();
	CU_ASSERT(is_refused("port = 1\ncahce = 1\n", PATH ":2: unknown setting 'cahce'"));
	CU_ASSERT(is_refused("port = 1\n\nPORT = 1\n", PATH ":3: port was already set on line 1"));
	CU_ASSERT(is_refused("port = 1\r\rport 2\r", PATH ":3: expected `key = value`"));
	CU_ASSERT(is_refused("interfaces = a\n\tb\n", PATH ":2: expected `key = value`"));
	CU_ASSERT(is_refused("[node]\nport = 1\n", PATH ":2: [node]: this file has no sections"));
	CU_ASSERT(is_refused("interfaces = a b a\n", PATH ":1: interfaces: 'a' is there twice"));
	CU_ASSERT(is_refused("interfaces = a\nt_agg = 5ms\nt_life = 5ms\n",
			     PATH ": t_life must be longer than t_agg"));
	CU_ASSERT(is_refused("interfaces = a\nredis_master = m\n",
			     PATH ": redis_master is set, but `redis` names no server"));
	CU_ASSERT(is_refused("interfaces = a\nredis_password_file = /p\n",
			     PATH ": redis_password_file is set, but `redis` names no server"));
	CU_ASSERT(is_refused(memset((char[9000]){}, '#', 8999), PATH ":1: the line is too long"));
	CU_ASSERT(scratch_failed(load_bytes("\xff\xfep\0o\0", 6), &error, EINVAL,
				 PATH ":1: this is not UTF-8"));
}

TEST(one_line_holds_the_most_interfaces_that_a_node_can_have)
{
	char text[8192] = "interfaces =";
	size_t used = strlen(text);

	scratch_enter();
	for (int i = 0; i < NC_MAX_PORTS; i++)
		used += snprintf(text + used, sizeof(text) - used, ", interface-%05d", i);
	REQUIRE(!load(text));
	CU_ASSERT_EQUAL(config.interfaces.count, NC_MAX_PORTS);
	CU_ASSERT_STRING_EQUAL(config.interfaces.names[NC_MAX_PORTS - 1], "interface-00254");
	snprintf(text + used, sizeof(text) - used, " more");
	CU_ASSERT(is_refused(text, PATH ":1: interfaces: a node has at most 255"));
}

TEST(a_file_that_cannot_be_read_is_named)
{
	scratch_enter();
	scratch_mkdir("folder");
	CU_ASSERT(scratch_failed(nc_config_load(&config, "absent", &error), &error, ENOENT,
				 "absent: "));
	CU_ASSERT(scratch_failed(nc_config_load(&config, "folder", &error), &error, EISDIR,
				 "folder: "));
}
