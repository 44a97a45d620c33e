# Reads a plan and prints "MEMBER DESTINATION [via GATEWAY] dev INTERFACE" for every route that
# the lab needs while the links numbered in `down` are out of use.
#
# Routes lead to members, not to subnets: a path is then the same whichever of a member's addresses
# is used, and an address stays reachable when its own link is down.

function print_route(from, to4, to6, gateway, link) {
	if (to4 != ipv4[gateway])
		print from, to4, "via", ipv4[gateway], "dev", interface[link, from]
	if (to6 != ipv6[gateway])
		print from, to6, "via", ipv6[gateway], "dev", interface[link, from]
}

function print_routes(from,    fallback, count, i, j, to, previous, first_link, gateway, port) {
	# A host keeps its default route through any outage, as real ones do.
	if (kind[from] == "host") {
		if (bridged)
			print from, "224.0.0.0/4 dev eth0"
		fallback = router_of[subnet[ports[from, 1]]]
		if (fallback != "")
			print_route(from, "0.0.0.0/0", "::/0", fallback, uplink[from])
	}
	count = search(from)
	for (i = 2; i <= count; i++) {
		to = reached[i]
		previous = across[entry[to], to]
		first_link[to] = previous == from ? entry[to] : first_link[previous]
		if (previous in gateway)
			gateway[to] = gateway[previous]
		else if (kind[to] != "switch")
			gateway[to] = entry[to] SUBSEP to
		if (kind[to] == "switch" || gateway[to] == fallback)
			continue
		for (j = 1; j <= port_count[to]; j++) {
			port = ports[to, j]
			print_route(from, ipv4[port], ipv6[port], gateway[to], first_link[to])
		}
	}
}

$1 == "member" {
	member[++members] = $2 ""
	kind[$2] = $3
}

$1 == "port" {
	port = $4 SUBSEP $2
	ports[$2, ++port_count[$2]] = port
	uplink[$2] = $4
	interface[port] = $6
	ipv4[port] = $7
	ipv6[port] = $8
	subnet[port] = $9
	if (kind[$2] ~ /node|router/ && !($9 in router_of))
		router_of[$9] = port
	if (!index(" " down " ", " " $4 " "))
		add_edge($4 + 0, $2, $3)
}

END {
	for (n = 1; n <= members; n++)
		if (kind[member[n]] != "switch")
			print_routes(member[n])
}
