/* Addresses as users write them, and as sockets take them. No test here asks DNS. */
#include "unit/scratch.h"

#include <arpa/inet.h>
#include <errno.h>
#include <string.h>

#include "wire/endpoint.h"

static struct nc_address parsed(const char *text)
{
	struct nc_address address;
	struct nc_error error;

	REQUIRE(!nc_address_parse(&address, text, &error));
	return address;
}

static bool is_shown_as(const char *text, const char *expected)
{
	struct nc_address address = parsed(text);

	return !strcmp(nc_address_format(&address).text, expected);
}

static void check_refused(const char *const *texts, const char *reason)
{
	for (; *texts; texts++) {
		struct nc_address address;
		struct nc_error error;
		int result = nc_address_parse(&address, *texts, &error);

		CU_ASSERT(scratch_failed(result, &error, EINVAL, reason));
		CU_ASSERT(scratch_failed(result, &error, EINVAL, *texts));
	}
}

#define REFUSED(reason, ...) check_refused((const char *[]){ __VA_ARGS__, NULL }, reason)

TEST(addresses_have_a_fixed_form_on_the_wire)
{
	static const uint8_t ipv4[20] = { [10] = 0xff, 0xff, 10, 1, 2, 3, 0x1c, 0xde };
	static const uint8_t ipv6[20] = { 0xfd, [15] = 1, 0x01, 0x02 };
	struct nc_address address = parsed("10.1.2.3");

	CU_ASSERT(sizeof(address) == sizeof(ipv4) && !memcmp(&address, ipv4, sizeof(ipv4)));
	address = parsed("[fd00::1]:258");
	CU_ASSERT(!memcmp(&address, ipv6, sizeof(ipv6)));
}

TEST(the_port_is_shown_unless_it_is_the_usual_one)
{
	static const char longest[] = "[fd00:1111:2222:3333:4444:5555:6666:7777]:65535";

	CU_ASSERT(is_shown_as("10.1.2.3:7390", "10.1.2.3"));
	CU_ASSERT(is_shown_as("10.1.2.3:1", "10.1.2.3:1"));
	CU_ASSERT(is_shown_as("FD00:0::1", "fd00::1"));
	CU_ASSERT(is_shown_as("[fd00::1]", "fd00::1"));
	CU_ASSERT(is_shown_as("fd00::1:80", "fd00::1:80"));
	CU_ASSERT(is_shown_as("::ffff:10.1.2.3", "10.1.2.3"));
	CU_ASSERT(is_shown_as(longest, longest));
}

TEST(a_name_is_resolved)
{
	struct nc_address address = parsed("localhost:9");

	CU_ASSERT(nc_ip_is_loopback(&address.ip));
	CU_ASSERT_EQUAL(ntohs(address.port), 9);
}

TEST(a_mistyped_address_is_named)
{
	struct nc_address address;
	struct nc_error error;

	REFUSED("is not an address", "", ":80", "10.1", "7390", "10.0.0.300", "10.0.0.1.",
		"010.0.0.1", "10.0.0.1/24", "10.0.0.1 ", "a,b", "user@host", "udp://10.0.0.1:80",
		"fd00:::1", "[fd00::1", "fd00::1]", "[fd00::1]80", "[]", "fe80::1%eth0");
	CU_ASSERT_EQUAL(nc_address_parse(&address, scratch_repeat('a', 2000), &error), -EINVAL);
}

TEST(a_pasted_no_break_space_is_named)
{
	struct nc_address address;
	struct nc_error error;

	FAILS(nc_address_parse(&address, "10.0.0.1\u00a0", &error), EINVAL, "no-break space");
}

TEST(a_port_is_from_1_to_65535)
{
	REFUSED("the port must be", "10.0.0.1:", "10.0.0.1:0", "10.0.0.1:65536", "10.0.0.1:-1",
		"10.0.0.1:http", "[fd00::1]:", "[fd00::1]:4294967297");
}

TEST(an_address_must_be_routable_unicast)
{
	REFUSED("not a routable unicast", "0.0.0.0", "224.0.0.1", "255.255.255.255",
		"::", "ff02::1", "fe80::1", "::ffff:239.1.1.1");
}

TEST(socket_addresses_convert_both_ways)
{
	struct nc_address ipv4 = parsed("10.1.2.3:5"), ipv6 = parsed("[fd00::1]:5"), back;
	union nc_sockaddr socket_address;

	CU_ASSERT_EQUAL(nc_address_to_socket(&ipv4, AF_INET, &socket_address), 16);
	CU_ASSERT_EQUAL(ntohl(socket_address.ipv4.sin_addr.s_addr), 0x0a010203);
	back = nc_address_from_socket(&socket_address.any);
	CU_ASSERT(nc_address_equal(&back, &ipv4));

	CU_ASSERT_EQUAL(nc_address_to_socket(&ipv4, AF_INET6, &socket_address), 28);
	CU_ASSERT(IN6_IS_ADDR_V4MAPPED(&socket_address.ipv6.sin6_addr));
	back = nc_address_from_socket(&socket_address.any);
	CU_ASSERT(nc_address_equal(&back, &ipv4));

	nc_address_to_socket(&ipv6, AF_INET6, &socket_address);
	back = nc_address_from_socket(&socket_address.any);
	CU_ASSERT(nc_address_equal(&back, &ipv6) && !nc_address_equal(&back, &ipv4));
	back.port++;
	CU_ASSERT_FALSE(nc_address_equal(&back, &ipv6));
}

TEST(zero_and_loopback_are_known_in_both_families)
{
	struct nc_ip any4 = nc_ip_from_v4(0), any6 = {};
	struct nc_ip loop4 = parsed("127.9.9.9").ip, loop6 = parsed("::1").ip;
	struct nc_ip far4 = parsed("128.0.0.1").ip, far6 = parsed("fd00::").ip;

	CU_ASSERT(!nc_ip_is_set(&any4) && !nc_ip_is_set(&any6));
	CU_ASSERT(nc_ip_is_set(&far4) && nc_ip_is_set(&far6));
	CU_ASSERT(nc_ip_is_loopback(&loop4) && nc_ip_is_loopback(&loop6));
	CU_ASSERT(!nc_ip_is_loopback(&far4) && !nc_ip_is_loopback(&far6));
}
