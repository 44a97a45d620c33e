/* nearcastd's command line. */
#include <getopt.h>
#include <signal.h>

#include "node/log.h"
#include "node/node.h"
#include "setup/addresses.h"

static const char usage[] =
	"usage: nearcastd --config FILE [--check | --detach]\n"
	"       nearcastd --defaults | --version | --help\n"
	"\n"
	"  --config FILE  run a node in the foreground, logging to standard error\n"
	"                 SIGHUP reads FILE, the keys and the publishers again\n"
	"  --check        print the settings as they were read, and start nothing\n"
	"  --detach       remove the programs and maps that a stopped daemon left\n"
	"  --defaults     print every setting with its default and its meaning\n";

static const struct option options[] = {
	{ "config", required_argument, NULL, 'c' },
	{ "check", no_argument, NULL, 'k' },
	{ "detach", no_argument, NULL, 'd' },
	{ "defaults", no_argument, NULL, 'D' },
	{ "version", no_argument, NULL, 'V' },
	{ "help", no_argument, NULL, 'h' },
	{},
};

static int detach(const struct nc_config *config, struct nc_error *error)
{
	struct nc_pins pins;
	int err = nc_pins_open(&pins, config->pin_dir, error) ?: nc_pins_clear(&pins, error);

	nc_pins_close(&pins);
	if (!err)
		nc_own_link_remove(config->port);
	return err;
}

static int run(struct nc_node *node, struct nc_keyring *ring, struct nc_error *error)
{
	int err;

	/* A low port can be bound only at the start. If this fails, later lookups say so. */
	nc_endpoint_resolve(&node->config.metrics, error);
	err = nc_node_open(node, ring, error);
	explicit_bzero(ring, sizeof(*ring));
	if (!err)
		nc_node_run(node);
	nc_node_close(node);
	return err;
}

static int usage_error(const char *problem, const char *word)
{
	nc_log("%s%s; see nearcastd --help", problem, word);
	return 2;
}

int main(int argc, char **argv)
{
	static struct nc_node node;
	const char *path = NULL;
	struct nc_keyring ring;
	struct nc_error error;
	int option, action = 0, err = 0;

	while ((option = getopt_long(argc, argv, ":c:h", options, NULL)) != -1) {
		if (option == ':')
			return usage_error("a file must follow ", argv[optind - 1]);
		if (option == '?')
			return usage_error("unknown flag ", argv[optind - 1]);
		if (option != 'c' && action)
			return usage_error("one action at a time, so not ", argv[optind - 1]);
		if (option == 'c')
			path = optarg;
		else
			action = option;
	}
	if (optind < argc)
		return usage_error("unexpected argument ", argv[optind]);
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);

	if (action == 'h') {
		fputs(usage, stdout);
	} else if (action == 'V') {
		puts("nearcastd " NC_VERSION);
	} else if (action == 'D') {
		nc_config_defaults(&node.config);
		nc_config_print(&node.config, stdout, true);
	} else if (!path) {
		return usage_error("--config FILE is required", "");
	} else if (nc_config_load(&node.config, path, &error) ||
		   (action != 'd' && nc_config_load_keys(&node.config, &ring, &error)) ||
		   (action != 'd' &&
		    nc_config_load_publishers(&node.config, &node.control.publishers, &error)) ||
		   (action == 'k' && nc_config_check_addresses(&node.config, &error))) {
		nc_log("%s", error.text);
		return 2;
	} else if (action == 'k') {
		nc_config_print(&node.config, stdout, false);
	} else {
		node.config_path = path;
		err = action == 'd' ? detach(&node.config, &error) : run(&node, &ring, &error);
	}
	if (err)
		nc_log("%s", error.text);
	return err || fflush(stdout);
}
