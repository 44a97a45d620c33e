#include "cli/doctor/system.h"

#include <stdlib.h>
#include <string.h>
#include <sys/capability.h>
#include <sys/resource.h>
#include <sys/utsname.h>

#include "setup/needs.h"
#include "transport/channel.h"
#include "util/text.h"
#include "util/units.h"

static void check_kernel(struct nc_findings *findings)
{
	struct utsname system;
	long major, minor;
	char *rest;

	uname(&system);
	major = strtol(system.release, &rest, 10);
	minor = *rest ? strtol(rest + 1, NULL, 10) : 0;
	if (major * 1000 + minor >= 6001) {
		nc_found(findings, "kernel", NC_LEVEL_OK, "Linux %s", system.release);
		return;
	}
	nc_found(findings, "kernel", nc_level_for_start(findings),
		 "a node needs Linux 6.1 or later, and this is %s", system.release);
	nc_fix(findings, "apt-get install linux-image-generic && reboot");
}

static void check_bpffs(struct nc_findings *findings, const char *pin_dir)
{
	if (nc_pins_can_be_at(pin_dir)) {
		nc_found(findings, "bpffs", NC_LEVEL_OK, "%s is on a bpffs", pin_dir);
		return;
	}
	nc_found(
		findings, "bpffs", nc_level_for_start(findings),
		"a node's pin_dir, %s, is not on a bpffs; under `ip netns exec`, use one outside /sys",
		pin_dir);
	if (strncmp(pin_dir, "/sys/fs/bpf/", 12) != 0)
		nc_fix(findings, "mkdir -p %1$s && mount -t bpf bpf %1$s", nc_quoted(pin_dir).text);
	else
		nc_fix(findings, "mount -t bpf bpf /sys/fs/bpf");
}

static bool has_capability(cap_value_t capability)
{
	cap_flag_value_t held = CAP_CLEAR;
	cap_t all = cap_get_proc();

	cap_get_flag(all, capability, CAP_EFFECTIVE, &held);
	cap_free(all);
	return held == CAP_SET;
}

static void check_capabilities(struct nc_findings *findings)
{
	static const cap_value_t needed[] = { CAP_SYS_ADMIN, CAP_BPF, CAP_NET_ADMIN, CAP_NET_RAW };
	char missing[128] = "";

	for (size_t i = 0; i < ARRAY_SIZE(needed); i++) {
		char *name = has_capability(needed[i]) ? NULL : cap_to_name(needed[i]);

		if (name)
			snprintf(strchr(missing, '\0'), sizeof(missing) - strlen(missing), " %s",
				 name);
		cap_free(name);
	}
	if (!*missing) {
		nc_found(findings, "capabilities", NC_LEVEL_OK, "enough to start a node");
		return;
	}
	nc_found(findings, "capabilities", nc_level_for_start(findings),
		 "a node that was started from here would lack%s", missing);
	nc_fix(findings, "sudo systemctl start nearcastd");
}

static void check_memlock(struct nc_findings *findings, uint32_t queues)
{
	uint64_t needed = (uint64_t)queues * NC_XSK_LOCKED_BYTES;
	struct rlimit limit = {};

	getrlimit(RLIMIT_MEMLOCK, &limit);
	if (has_capability(CAP_IPC_LOCK) || limit.rlim_cur >= needed) {
		nc_found(findings, "memlock", NC_LEVEL_OK, "AF_XDP may lock its frames");
		return;
	}
	nc_found(findings, "memlock", nc_level_for_start(findings),
		 "a node's AF_XDP sockets lock up to %s, and the limit without CAP_IPC_LOCK is %s",
		 nc_format_size(needed).text, nc_format_size(limit.rlim_cur).text);
	nc_fix(findings, "ulimit -l unlimited");
}

static void check_buffer(struct nc_findings *findings, const char *name)
{
	char path[64], line[32];
	uint64_t bytes;
	FILE *file;

	snprintf(path, sizeof(path), "/proc/sys/net/core/%s", name);
	file = fopen(path, "re");
	bytes = file && fgets(line, sizeof(line), file) ? strtoull(line, NULL, 10) : 0;
	if (file)
		fclose(file);
	if (!bytes)
		nc_found(findings, "buffers", NC_LEVEL_NOTE, "%s cannot be seen from here", path);
	else if (bytes >= NC_HOST_BUFFER_BYTES)
		nc_found(findings, "buffers", NC_LEVEL_OK, "%s is %s", name,
			 nc_format_size(bytes).text);
	else
		nc_found(findings, "buffers", NC_LEVEL_WARNING,
			 "%s is %s, which slows the transfers of users other than root", name,
			 nc_format_size(bytes).text);
	if (bytes && bytes < NC_HOST_BUFFER_BYTES)
		nc_fix(findings, "sysctl -w net.core.%s=%d", name, NC_HOST_BUFFER_BYTES);
}

void nc_check_system(struct nc_findings *findings, const char *pin_dir, uint32_t queues)
{
	check_kernel(findings);
	check_bpffs(findings, pin_dir);
	check_capabilities(findings);
	check_memlock(findings, queues);
	check_buffer(findings, "rmem_max");
	check_buffer(findings, "wmem_max");
}
