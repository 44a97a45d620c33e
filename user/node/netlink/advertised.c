#include "node/netlink/advertised.h"

#include <ifaddrs.h>
#include <net/if.h>
#include <stdlib.h>
#include <string.h>

/* Its place in the list, or the list's length. An IPv4 address may be labelled NAME:ALIAS. */
static unsigned int place_of(const struct nc_interfaces *interfaces, const char *label)
{
	size_t bytes = strcspn(label, ":");
	unsigned int place = 0;

	while (place < interfaces->count && (strlen(interfaces->names[place]) != bytes ||
					     memcmp(interfaces->names[place], label, bytes) != 0))
		place++;
	return place;
}

/*
 * Only addresses on an Ethernet are replaced. One on `lo` or a dummy can be reached over any link,
 * and one on a tunnel was chosen for others to use.
 */
static bool is_on_ethernet(const struct ifaddrs *entry)
{
	return !(entry->ifa_flags & (IFF_LOOPBACK | IFF_NOARP | IFF_POINTOPOINT));
}

static void sort_out(struct nc_advertised *found, const struct ifaddrs *entry,
		     const struct nc_interfaces *interfaces)
{
	unsigned int best[2] = { interfaces->count, interfaces->count };
	struct nc_ip ip;

	for (; entry; entry = entry->ifa_next) {
		unsigned int place = place_of(interfaces, entry->ifa_name);

		if (!nc_ip_of_interface(entry, &ip) || nc_ip_scope(&ip))
			continue;
		if (place == interfaces->count && is_on_ethernet(entry)) {
			found->outside[found->outside_count++] = ip;
		} else if (entry->ifa_flags & IFF_UP && place < best[nc_ip_is_v4(&ip)]) {
			best[nc_ip_is_v4(&ip)] = place;
			*(nc_ip_is_v4(&ip) ? &found->ipv4 : &found->ipv6) = ip;
		}
	}
}

bool nc_advertised_survey(struct nc_advertised *advertised, const struct nc_interfaces *interfaces)
{
	struct nc_advertised found = {};
	struct ifaddrs *list;
	size_t count = 1;

	if (getifaddrs(&list))
		return false;
	for (const struct ifaddrs *entry = list; entry; entry = entry->ifa_next)
		count++;
	found.outside = calloc(count, sizeof(*found.outside));
	if (found.outside) {
		sort_out(&found, list, interfaces);
		nc_advertised_free(advertised);
		*advertised = found;
	}
	freeifaddrs(list);
	return found.outside;
}

void nc_advertised_free(struct nc_advertised *advertised)
{
	free(advertised->outside);
}

struct nc_ip nc_advertised_inside(const struct nc_advertised *advertised, const struct nc_ip *own)
{
	const struct nc_ip *same = nc_ip_is_v4(own) ? &advertised->ipv4 : &advertised->ipv6;
	const struct nc_ip *other = nc_ip_is_v4(own) ? &advertised->ipv6 : &advertised->ipv4;

	return nc_ip_is_set(same) ? *same : nc_ip_is_set(other) ? *other : *own;
}

struct nc_ip nc_advertised_for(const struct nc_advertised *advertised, const struct nc_ip *own)
{
	for (size_t i = 0; i < advertised->outside_count; i++) {
		if (nc_ip_equal(&advertised->outside[i], own))
			return nc_advertised_inside(advertised, own);
	}
	return *own;
}
