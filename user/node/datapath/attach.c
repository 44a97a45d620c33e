#include "node/datapath/attach.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <linux/if_link.h>
#include <net/if.h>
#include <unistd.h>

#define TC_HOOK(name, index) \
	LIBBPF_OPTS(bpf_tc_hook, name, .ifindex = (index), .attach_point = BPF_TC_INGRESS)

/* The port's number sets Nearcast's tc filter apart from any other. */
#define TC_FILTER(name, ...) \
	LIBBPF_OPTS(bpf_tc_opts, name, .handle = NC_PORT, .priority = NC_PORT, __VA_ARGS__)

/* libbpf would print the kernel's complaint about a qdisc that exists or a filter that does not. */
#define QUIETLY(call)                                             \
	({                                                        \
		libbpf_print_fn_t print = libbpf_set_print(NULL); \
		int result = (call);                              \
		libbpf_set_print(print);                          \
		result;                                           \
	})

static int attach_filter(int program, uint32_t ifindex)
{
	TC_FILTER(filter, .prog_fd = program, .flags = BPF_TC_F_REPLACE);
	TC_HOOK(hook, ifindex);
	int err = QUIETLY(bpf_tc_hook_create(&hook));

	return err && err != -EEXIST ? err : bpf_tc_attach(&hook, &filter);
}

static int refuse_if_taken(const char *name, uint32_t ifindex, struct nc_error *error)
{
	LIBBPF_OPTS(bpf_xdp_query_opts, found);
	uint32_t id;

	if (bpf_xdp_query(ifindex, 0, &found))
		return nc_fail_errno(error, "%s: cannot ask for its XDP program", name);
	id = found.drv_prog_id ?: found.skb_prog_id ?: found.hw_prog_id;
	if (!id)
		return 0;
	return nc_fail(
		error, EBUSY,
		"%s: another XDP program (ID %u) is attached, and is left in place; see `bpftool net`",
		name, id);
}

/* libbpf's printer takes no context. */
static char kernel_message[256];

__attribute__((format(printf, 2, 0))) static int
keep_kernel_message(enum libbpf_print_level level UNUSED, const char *format, va_list args)
{
	static const char prefix[] = "Kernel error message: ";
	char line[sizeof(kernel_message)], *text;

	vsnprintf(line, sizeof(line), format, args);
	text = strstr(line, prefix);
	if (text) {
		text += strlen(prefix);
		snprintf(kernel_message, sizeof(kernel_message), "%.*s", (int)strcspn(text, "\n"),
			 text);
	}
	return 0;
}

/* A link is refused with an errno alone. Asked the same through netlink, a driver may give words.
 */
static const char *ask_driver_why(int program, uint32_t ifindex)
{
	libbpf_print_fn_t print = libbpf_set_print(keep_kernel_message);

	*kernel_message = '\0';
	if (!bpf_xdp_attach(ifindex, program, XDP_FLAGS_DRV_MODE | XDP_FLAGS_UPDATE_IF_NOEXIST,
			    NULL))
		bpf_xdp_detach(ifindex, XDP_FLAGS_DRV_MODE, NULL);
	libbpf_set_print(print);
	return *kernel_message ? kernel_message : NULL;
}

static int explain_refusal(int program, const char *name, const struct nc_interface *interface,
			   int err, struct nc_error *error)
{
	const char *reason = ask_driver_why(program, interface->ifindex);

	if (interface->mtu > interface->most_native_mtu)
		return nc_fail(error, EOPNOTSUPP,
			       "%s: MTU %u is too large for native XDP (%s); lower it to %u", name,
			       interface->mtu, reason ?: strerror(-err),
			       interface->most_native_mtu);
	return nc_fail(error, EOPNOTSUPP, "%s: its driver refuses native XDP (%s); see %s", name,
		       reason ?: strerror(-err),
		       reason ? "`nearcast doctor`" : "`dmesg` and `nearcast doctor`");
}

int nc_attach(const struct nc_datapath *datapath, const char *name,
	      const struct nc_interface *interface, struct nc_error *error)
{
	bool generic = datapath->settings.generic;
	LIBBPF_OPTS(bpf_link_create_opts, options,
		    .flags = generic ? XDP_FLAGS_SKB_MODE : XDP_FLAGS_DRV_MODE);
	int program = NC_PROGRAM_FD(datapath, ingress);
	uint32_t ifindex = interface->ifindex;
	int link, err = refuse_if_taken(name, ifindex, error);

	if (err)
		return err;
	link = bpf_link_create(program, ifindex, BPF_XDP, &options);
	if (link < 0 && (generic || link == -EBUSY || link == -EEXIST || link == -EPERM))
		return nc_fail(error, -link, "%s: cannot attach XDP: %s", name, strerror(-link));
	if (link < 0)
		return explain_refusal(program, name, interface, link, error);
	err = generic ? attach_filter(NC_PROGRAM_FD(datapath, clone), ifindex) : 0;
	if (!err)
		return link;
	close(link);
	return nc_fail(error, -err, "%s: cannot add the tc filter that generic mode needs: %s",
		       name, strerror(-err));
}

int nc_attach_tunnel_filter(const struct nc_datapath *datapath, const char *name,
			    struct nc_error *error)
{
	int err = attach_filter(NC_PROGRAM_FD(datapath, tunnel), if_nametoindex(name));

	return err ? nc_fail(error, -err, "%s: cannot add the tc filter for tunnels: %s", name,
			     strerror(-err))
		   : 0;
}

int nc_add_device(const struct nc_datapath *datapath, const char *name, uint32_t ifindex,
		  struct nc_error *error)
{
	struct bpf_devmap_val device = { ifindex, { .fd = NC_PROGRAM_FD(datapath, egress) } };

	if (bpf_map_update_elem(NC_MAP_FD(datapath, port_devices), &ifindex, &device, 0))
		return nc_fail_errno(error, "%s: cannot redirect to it", name);
	return 0;
}

int nc_swap(const struct nc_datapath *datapath, const char *name, uint32_t ifindex, int link,
	    struct nc_error *error)
{
	int err = bpf_link_update(link, NC_PROGRAM_FD(datapath, ingress), NULL);

	if (!err && datapath->settings.generic)
		err = attach_filter(NC_PROGRAM_FD(datapath, clone), ifindex);
	if (err)
		return nc_fail(error, -err, "%s: cannot replace its programs: %s", name,
			       strerror(-err));
	return nc_add_device(datapath, name, ifindex, error);
}

void nc_detach(uint32_t ifindex, int link)
{
	TC_HOOK(hook, ifindex);
	TC_FILTER(filter);

	bpf_link_detach(link);
	if (ifindex)
		QUIETLY(bpf_tc_detach(&hook, &filter));
}
