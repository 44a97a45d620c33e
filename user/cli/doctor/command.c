/* `nearcast doctor`: chooses what to check, asks the node, and prints the findings. */
#include <ifaddrs.h>
#include <net/if.h>
#include <string.h>

#include "cli/results.h"
#include "cli/snapshot.h"
#include "cli/doctor/nic.h"
#include "cli/doctor/system.h"
#include "setup/addresses.h"
#include "setup/setting.h"

struct checkup {
	struct nc_findings findings;
	struct nc_config config; /* its `interfaces` are those to check */
	struct nearcast_options options;
	struct nc_address_text own_node;
	json_t *status;
	/* The running node's, or else the configuration's. */
	size_t publisher_count;
	bool anyone_may_publish;
};

static void add_interface(struct checkup *checkup, const char *name)
{
	struct nc_interfaces *list = &checkup->config.interfaces;

	if (list->count < NC_MAX_PORTS && !nc_interfaces_have(list, name))
		snprintf(list->names[list->count++], NC_IFNAME_BYTES, "%.15s", name);
}

static void read_config(struct checkup *checkup, const char *path)
{
	struct nc_config *config = &checkup->config;
	struct nc_publishers publishers = {};
	struct nc_keyring ring;
	struct nc_error error;

	if (nc_config_load(config, path, &error) || nc_config_load_keys(config, &ring, &error) ||
	    nc_config_load_publishers(config, &publishers, &error) ||
	    nc_config_check_addresses(config, &error))
		nc_found(&checkup->findings, "config", NC_LEVEL_PROBLEM, "%s", error.text);
	else
		nc_found(&checkup->findings, "config", NC_LEVEL_OK, "%s", path);
	checkup->publisher_count = publishers.count;
	checkup->anyone_may_publish = nc_publishers_admit_anyone(&publishers);
	nc_publishers_free(&publishers);
	explicit_bzero(&ring, sizeof(ring));
	checkup->own_node = nc_address_format(&(struct nc_address){
		nc_ip_from_v4(htonl(INADDR_LOOPBACK)), htons(config->port), 0 });
	checkup->options.node = checkup->own_node.text;
	checkup->options.key_file = *config->key_file ? config->key_file : NULL;
}

static void check_resolver(struct checkup *checkup, const char *name_key, const char *state_key)
{
	struct nc_shown name = nc_text_of(checkup->status, name_key);
	struct nc_shown state = nc_text_of(checkup->status, state_key);
	const char *trouble = NULL;

	if (!strcmp(state.text, "silent"))
		trouble =
			"does not answer the node; check that it runs, has the same key, and that its port is open";
	else if (!strcmp(state.text, "denied"))
		trouble = "refuses the node; check redis_user and redis_password_file";
	else if (!strcmp(state.text, "full"))
		trouble = "is full; raise max_directory_entries";
	nc_found(&checkup->findings, "resolver", trouble ? NC_LEVEL_PROBLEM : NC_LEVEL_OK, "%s %s",
		 name.text, trouble ?: "answers the node");
}

static void check_slow_path(struct checkup *checkup)
{
	unsigned long long packets =
		nc_number_of(json_object_get(checkup->status, "counters"), "slow_path_packets");

	if (packets)
		nc_found(
			&checkup->findings, "slow path", NC_LEVEL_WARNING,
			"%llu packets reached the node's datapath only by way of its daemon, which is slower: they came by a tunnel, or by an interface that is no port",
			packets);
}

static void check_publishers(struct checkup *checkup)
{
	struct nc_findings *findings = &checkup->findings;

	if (checkup->status) {
		checkup->publisher_count = nc_number_of(checkup->status, "publishers");
		checkup->anyone_may_publish = nc_flag_of(checkup->status, "anyone_may_publish");
	}
	if (!checkup->publisher_count) {
		nc_found(
			findings, "publishers", NC_LEVEL_WARNING,
			"the node lets every host publish, withdraw and send under any name; set `publishers` to a file of `PREFIX PUBLIC-KEY` lines");
		nc_fix(findings, "nearcast keygen release.key --signer");
	} else if (checkup->anyone_may_publish) {
		nc_found(
			findings, "publishers", NC_LEVEL_WARNING,
			"the node lets every host publish, withdraw and send under the prefixes that `publishers` gives to `anyone`");
	} else {
		nc_found(findings, "publishers", NC_LEVEL_OK,
			 "only the signers in `publishers` may publish, withdraw and send");
	}
}

static void check_node(struct checkup *checkup, bool expected)
{
	struct nc_findings *findings = &checkup->findings;
	struct nc_error error;
	bool keyed;

	if (nc_snapshot_take(&checkup->status, &checkup->options, &error)) {
		nc_found(findings, "node", expected ? NC_LEVEL_PROBLEM : NC_LEVEL_NOTE, "%s",
			 error.text);
		return;
	}
	keyed = json_array_size(json_object_get(checkup->status, "keys"));
	nc_found(findings, "node", keyed ? NC_LEVEL_OK : NC_LEVEL_WARNING, "%s answers, %s",
		 nc_node_name(&checkup->options), keyed ? "with this key" : "but lets anyone in");
	if (!keyed)
		nc_fix(findings, "nearcast keygen /etc/nearcast/key");
	check_slow_path(checkup);
	check_resolver(checkup, "resolver", "resolver_state");
	if (json_is_string(json_object_get(checkup->status, "domain")))
		check_resolver(checkup, "domain", "domain_state");
}

/* A node's own ports; or else every Ethernet interface that is up and has an address. */
static void choose_interfaces(struct checkup *checkup)
{
	bool chosen = checkup->config.interfaces.count;
	struct nc_interface unused;
	struct nc_address node = {};
	struct ifaddrs *list = NULL;
	struct nc_error error;
	const json_t *port;
	struct nc_ip ip;
	size_t i;

	if (checkup->status)
		nc_address_parse(&node, nc_node_name(&checkup->options), &error);
	getifaddrs(&list);
	checkup->findings.running = nc_ip_is_loopback(&node.ip);
	for (const struct ifaddrs *entry = list; entry; entry = entry->ifa_next)
		checkup->findings.running |=
			nc_ip_of_interface(entry, &ip) && nc_ip_equal(&ip, &node.ip);
	checkup->findings.is_node |= checkup->findings.running;
	if (!chosen && checkup->findings.running) {
		json_array_foreach(json_object_get(checkup->status, "interfaces"), i, port)
			add_interface(checkup, nc_text_of(port, "name").text);
		chosen = true;
	}
	for (const struct ifaddrs *entry = list; !chosen && entry; entry = entry->ifa_next) {
		if (entry->ifa_flags & IFF_UP && nc_ip_of_interface(entry, &ip) &&
		    !nc_interface_read(&unused, entry->ifa_name, &error))
			add_interface(checkup, entry->ifa_name);
	}
	freeifaddrs(list);
}

/* The mode of the node that this host uses or runs, or else of one that would start here. */
static bool is_generic(const struct checkup *checkup)
{
	if (checkup->status && (checkup->findings.running || !checkup->findings.is_node))
		return !strcmp(nc_text_of(checkup->status, "mode").text, "generic");
	return checkup->findings.is_node && nc_prefers_generic(&checkup->config);
}

/* Returns its number of queues. */
static uint32_t check_interface(struct checkup *checkup, const char *name)
{
	const json_t *status = checkup->findings.running ? checkup->status : NULL;
	const json_t *port = nc_item_with(json_object_get(status, "interfaces"), "name", name);
	struct nc_nic nic = {
		.name = name,
		.served = nc_flag_of(port, "attached"),
		.generic = port && !strcmp(nc_text_of(status, "mode").text, "generic"),
		.without_xdp = is_generic(checkup),
		.served_queues = nc_number_of(port, "queues"),
		.repair_sockets = nc_number_of(port, "repair_sockets"),
	};
	struct nc_error error;

	if (nc_nic_read(&nic, &error))
		nc_found(&checkup->findings, "interface", NC_LEVEL_PROBLEM, "%s", error.text);
	else
		nc_check_nic(&checkup->findings, &nic);
	return nic.interface.queues;
}

static void print_findings(const json_t *list)
{
	const json_t *finding;
	size_t i;

	json_array_foreach(list, i, finding) {
		const char *fix = json_string_value(json_object_get(finding, "fix"));

		printf("%-8s %-13s %s\n", nc_text_of(finding, "level").text,
		       nc_text_of(finding, "check").text,
		       json_string_value(json_object_get(finding, "message")));
		if (fix)
			printf("%22s run: %s\n", "", fix);
	}
}

static int run(const struct nc_command *command, struct nc_arguments *arguments)
{
	static struct checkup checkup;
	struct nc_interfaces *interfaces = &checkup.config.interfaces;
	uint32_t queues = 0;
	json_t *out;

	nc_config_defaults(&checkup.config);
	for (int i = 0; i < arguments->word_count; i++) {
		if (arguments->config || strlen(arguments->words[i]) >= NC_IFNAME_BYTES)
			return nc_usage_error(command,
					      "'%s': give names of interfaces, or --config",
					      arguments->words[i]);
		add_interface(&checkup, arguments->words[i]);
	}
	checkup.options = arguments->options;
	checkup.findings.list = json_array();
	checkup.findings.is_node = arguments->config || arguments->word_count;
	if (arguments->config)
		read_config(&checkup, arguments->config);
	check_node(&checkup, arguments->options.node && !arguments->config);
	if (checkup.status || (arguments->config && !checkup.findings.problems))
		check_publishers(&checkup);
	choose_interfaces(&checkup);
	for (unsigned int i = 0; i < interfaces->count; i++)
		queues += check_interface(&checkup, interfaces->names[i]);
	nc_check_system(&checkup.findings, checkup.config.pin_dir, queues);
	out = json_pack("{s:b, s:o}", "ok", !checkup.findings.problems, "findings",
			checkup.findings.list);
	if (arguments->json)
		nc_json_print(out);
	else
		print_findings(checkup.findings.list);
	json_decref(out);
	json_decref(checkup.status);
	return checkup.findings.problems ? NEARCAST_FAILED : NEARCAST_OK;
}

static const struct nc_cli_flag flags[] = {
	NC_CLI_FLAG("config", 'c', TEXT, config, "FILE",
		    "check this host as the node that FILE describes"),
	NC_COMMON_FLAGS,
	{},
};

const struct nc_command nc_doctor_command = {
	.name = "doctor",
	.synopsis = "[INTERFACE...] [FLAG...]",
	.summary = "Check this host and its node, or INTERFACEs for a node, and name the cures.",
	.flags = flags,
	.run = run,
};
