#include "node/datapath/attach.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <linux/if_link.h>
#include <net/if.h>
#include <unistd.h>

#include "node/netlink/own_link.h"

#define TC_HOOK(name, index) \
	LIBBPF_OPTS(bpf_tc_hook, name, .ifindex = (index), .attach_point = BPF_TC_INGRESS)

/* The node's UDP port sets its tc filter apart from any other, and from another node's. */
#define TC_FILTER(name, udp_port, ...) \
	LIBBPF_OPTS(bpf_tc_opts, name, .handle = (udp_port), .priority = NC_PORT, __VA_ARGS__)

/* libbpf would print the kernel's complaint about a qdisc that exists or a filter that does not. */
#define QUIETLY(call)                                             \
	({                                                        \
		libbpf_print_fn_t print = libbpf_set_print(NULL); \
		int result = (call);                              \
		libbpf_set_print(print);                          \
		result;                                           \
	})

static int attach_filter(int program, uint32_t ifindex, uint16_t udp_port)
{
	TC_FILTER(filter, udp_port, .prog_fd = program, .flags = BPF_TC_F_REPLACE);
	TC_HOOK(hook, ifindex);
	int err = QUIETLY(bpf_tc_hook_create(&hook));

	return err && err != -EEXIST ? err : bpf_tc_attach(&hook, &filter);
}

static int attach_tc(const struct nc_datapath *datapath, const char *name, uint32_t ifindex,
		     struct nc_error *error)
{
	int err = attach_filter(NC_PROGRAM_FD(datapath, tc), ifindex,
				ntohs(datapath->settings.udp_port));

	return err ? nc_fail(error, -err,
			     "%s: cannot add the tc filter that generic mode needs: %s", name,
			     strerror(-err))
		   : 0;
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
	      const struct nc_interface *interface, int *link, struct nc_error *error)
{
	LIBBPF_OPTS(bpf_link_create_opts, options, .flags = XDP_FLAGS_DRV_MODE);
	int program = NC_PROGRAM_FD(datapath, ingress);
	uint32_t ifindex = interface->ifindex;
	int made, err = refuse_if_taken(name, ifindex, error);

	*link = -1;
	if (err || datapath->settings.generic)
		return err ?: attach_tc(datapath, name, ifindex, error);
	made = bpf_link_create(program, ifindex, BPF_XDP, &options);
	if (made == -EBUSY || made == -EEXIST || made == -EPERM)
		return nc_fail(error, -made, "%s: cannot attach XDP: %s", name, strerror(-made));
	if (made < 0)
		return explain_refusal(program, name, interface, made, error);
	*link = made;
	/* A filter outlives the pins that would have named it, if they are lost. */
	nc_detach(ifindex, ntohs(datapath->settings.udp_port), -1);
	return 0;
}

int nc_attach_splitter(const struct nc_datapath *datapath, struct nc_error *error)
{
	struct nc_splitter splitter;
	int err = nc_splitter_make(ntohs(datapath->settings.udp_port), &splitter, error);

	if (err)
		return err;
	datapath->bpf->bss->splitter_entry = splitter.entry;
	datapath->bpf->bss->splitter_exit = splitter.exit;
	return attach_tc(datapath, splitter.exit_name.text, splitter.exit, error);
}

int nc_attach_tunnel_filter(const struct nc_datapath *datapath, const char *name,
			    struct nc_error *error)
{
	int err = attach_filter(NC_PROGRAM_FD(datapath, tunnel), if_nametoindex(name), NC_PORT);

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
	int err = 0;

	if (datapath->settings.generic) {
		/* The first release had a generic XDP program there, and a filter with this handle.
		 */
		if (link >= 0)
			nc_detach(ifindex, NC_PORT, link);
		err = attach_tc(datapath, name, ifindex, error);
	} else if (bpf_link_update(link, NC_PROGRAM_FD(datapath, ingress), NULL)) {
		err = nc_fail_errno(error, "%s: cannot replace its programs", name);
	}
	return err ?: nc_add_device(datapath, name, ifindex, error);
}

void nc_detach(uint32_t ifindex, uint16_t udp_port, int link)
{
	TC_HOOK(hook, ifindex);
	TC_FILTER(filter, udp_port);

	if (link >= 0)
		bpf_link_detach(link);
	if (ifindex)
		QUIETLY(bpf_tc_detach(&hook, &filter));
}
