/* `nearcast tree`: asks each node of a group's tree for its part. */
#include <string.h>

#include "cli/console.h"
#include "cli/results.h"
#include "cli/snapshot.h"
#include "util/text.h"
#include "wire/messages.h"

struct tree_walk {
	struct nearcast_options options;
	struct nc_gumsid_text gumsid;
	struct nc_error error;
	bool whole; /* every node has answered */
};

/* Returns the group as the node at @address has it, to be released; or NULL. */
static json_t *ask(struct tree_walk *walk, const char *address)
{
	json_t *status, *group;

	walk->options.node = address;
	if (nc_snapshot_take(&status, &walk->options, &walk->error))
		return NULL;
	group = json_incref(
		nc_item_with(json_object_get(status, "groups"), "gumsid", walk->gumsid.text));
	json_decref(status);
	if (nc_number_of(group, "depth"))
		return group;
	nc_fail(&walk->error, 1, "node %s is on no tree of '%s'%s", address, walk->options.group,
		group ? ", which has no sender" : "");
	json_decref(group);
	return NULL;
}

/* The part of the original data that reached a node or a receiver. */
static double arrived(const json_t *counts)
{
	double got = nc_real_of(counts, "odata_packets"), lost = nc_real_of(counts, "lost_packets");

	return got + lost ? got / (got + lost) : 1;
}

static json_t *describe(const char *address, const char *role, const json_t *counts, double above)
{
	return json_pack("{s:s, s:s, s:I, s:I, s:f}", "address", address, "role", role,
			 "odata_packets", nc_number_of(counts, "odata_packets"), "lost_packets",
			 nc_number_of(counts, "lost_packets"), "branch_loss",
			 above > arrived(counts) ? 1 - arrived(counts) / above : 0.0);
}

/* Depths must rise, so that answers which form a loop end the walk. */
static json_t *descend(struct tree_walk *walk, const char *address, double above,
		       long long depth_above)
{
	json_t *group = ask(walk, address), *node = describe(address, "node", group, above), *below;
	long long depth = nc_number_of(group, "depth");
	const json_t *child;
	size_t i;

	if (group && (depth <= depth_above || depth > NC_MAX_DEPTH)) {
		nc_fail(&walk->error, 1, "it has moved in the tree; ask again");
		json_decref(group);
		group = NULL;
	}
	if (!group) {
		walk->whole = false;
		json_object_set_new(node, "error", nc_json_text(walk->error.text));
		return node;
	}
	json_object_set(node, "nacks", json_object_get(group, "nacks"));
	json_object_set(node, "nack_hits", json_object_get(group, "nack_hits"));
	below = json_array();
	json_array_foreach(json_object_get(group, "children"), i, child) {
		struct nc_shown at = nc_text_of(child, "address");
		json_t *branch = strcmp(nc_text_of(child, "role").text, "node") != 0
					 ? describe(at.text, "receiver", child, arrived(group))
					 : descend(walk, at.text, arrived(group), depth);

		json_object_set(branch, "multicast", json_object_get(child, "multicast"));
		json_object_set(branch, "repairs_only", json_object_get(child, "repairs_only"));
		json_object_set(branch, "stripe_parents", json_object_get(child, "stripe_parents"));
		json_object_set(branch, "relay", json_object_get(child, "relay"));
		json_array_append_new(below, branch);
	}
	json_object_set_new(node, "children", below);
	json_decref(group);
	return node;
}

/* Returns the sender, with the root below it; or NULL. */
static json_t *find_tree(struct tree_walk *walk)
{
	struct nc_shown address, parent;
	long long depth = NC_MAX_DEPTH + 1;

	snprintf(parent.text, sizeof(parent.text), "%s", nc_node_name(&walk->options));
	for (int asked = 0; depth > 1 && asked < NC_MAX_DEPTH; asked++) {
		json_t *group;

		address = parent;
		group = ask(walk, address.text);
		if (!group)
			return NULL;
		depth = nc_number_of(group, "depth");
		parent = nc_text_of(group, "parent");
		json_decref(group);
	}
	return json_pack("{s:s, s:s, s:[o]}", "address", parent.text, "role", "sender", "children",
			 descend(walk, address.text, 1, 0));
}

/* Prints nothing for a member that takes every stripe from the node above it. */
static void print_stripes(const json_t *branch)
{
	const json_t *parent;
	size_t stripe;

	json_array_foreach(json_object_get(branch, "stripe_parents"), stripe, parent) {
		char safe[sizeof(struct nc_shown)];

		if (json_is_string(parent))
			printf(", stripe %zu from %s", stripe,
			       nc_printable(safe, sizeof(safe), json_string_value(parent)));
	}
	if (json_is_string(json_object_get(branch, "relay")))
		printf(", relays at %s", nc_text_of(branch, "relay").text);
}

static void print_branch(const json_t *branch, const char *indent)
{
	const json_t *children = json_object_get(branch, "children"), *child;
	char deeper[NC_MAX_DEPTH * 8];
	size_t i;

	printf("%s %s", nc_text_of(branch, "role").text, nc_text_of(branch, "address").text);
	if (json_object_get(branch, "error"))
		printf("  FAILED: %s", nc_text_of(branch, "error").text);
	else if (json_object_get(branch, "branch_loss"))
		printf("  loss %.1f%%", 100 * nc_real_of(branch, "branch_loss"));
	if (nc_number_of(branch, "nacks"))
		printf(", cache hits %.0f%% of %lld NACKs",
		       100 * nc_real_of(branch, "nack_hits") / nc_real_of(branch, "nacks"),
		       nc_number_of(branch, "nacks"));
	print_stripes(branch);
	printf("%s%s\n", nc_flag_of(branch, "multicast") ? ", by multicast" : "",
	       nc_flag_of(branch, "repairs_only") ? ", catching up" : "");
	json_array_foreach(children, i, child) {
		bool last = i + 1 == json_array_size(children);

		printf("%s%s ", indent, last ? "`--" : "|--");
		snprintf(deeper, sizeof(deeper), "%s%c   ", indent, last ? ' ' : '|');
		print_branch(child, deeper);
	}
}

static int run(const struct nc_command *command, struct nc_arguments *arguments)
{
	struct tree_walk walk = { .options = arguments->options, .whole = true };
	struct nc_gumsid gumsid;
	json_t *tree, *out;

	if (arguments->word_count != 1)
		return nc_usage_error(command, "name one group");
	walk.options.group = arguments->words[0];
	if (nc_gumsid_from_name(&gumsid, walk.options.group, &walk.error))
		return nc_usage_error(command, "%s", walk.error.text);
	walk.gumsid = nc_gumsid_format(&gumsid);
	tree = find_tree(&walk);
	walk.whole &= tree != NULL;
	if (!walk.whole)
		nc_say("%s", walk.error.text);
	out = json_pack("{s:b, s:o, s:o, s:o?}", "ok", walk.whole, "error",
			nc_json_text(walk.whole ? NULL : walk.error.text), "group",
			nc_json_text(walk.options.group), "tree", tree);
	if (arguments->json)
		nc_json_print(out);
	else if (tree)
		print_branch(tree, "");
	json_decref(out);
	return walk.whole ? NEARCAST_OK : NEARCAST_FAILED;
}

static const struct nc_cli_flag flags[] = { NC_COMMON_FLAGS, {} };

const struct nc_command nc_tree_command = {
	.name = "tree",
	.synopsis = "GROUP [FLAG...]",
	.summary =
		"Show a group's whole tree, with the loss on each branch and who relays to whom.",
	.flags = flags,
	.run = run,
};
