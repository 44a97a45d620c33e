# Turns the output of read_topology into a plan, in which "-" stands for no address:
#   member NAME KIND LINE IPV4 IPV6 NODE_ADDRESS [KEY=VALUE...]
#   link NUMBER A B [KEY=VALUE...]
#   port MEMBER PEER LINK SIDE INTERFACE IPV4 IPV6 SUBNET

function rest(first,    i, text) {
	for (i = first; i <= NF; i++)
		text = text " " $i
	return text
}

# Gives `link` to the subnet, and with it all that switches join to it.
function flood(link, subnet,    side, name, i) {
	if (link in subnet_of)
		return
	subnet_of[link] = subnet
	for (side = 0; side < 2; side++) {
		name = end[link, side]
		if (kind[name] == "switch" && !flooded[name]++)
			for (i = 1; i <= degree[name]; i++)
				flood(edge[name, i], subnet)
	}
}

function assign(link, name,    subnet, place) {
	ipv4[link, name] = ipv6[link, name] = "-"
	if (kind[name] == "switch")
		return
	subnet = subnet_of[link]
	place = ++population[subnet]
	if (place > 254) {
		printf "%s:%d: no address is left for %s; a subnet holds 254 members\n",
			ENVIRON["file"], link_line[link], name > "/dev/stderr"
		exit 2
	}
	ipv4[link, name] = "10." int(subnet / 256) "." subnet % 256 "." place
	ipv6[link, name] = "fd00:ca:0:" subnet "::" place
}

function nearest_node(name,    count, i, node, link) {
	count = search(name)
	for (i = 1; i <= count; i++) {
		node = reached[i]
		if (kind[node] == "node") {
			link = i == 1 ? edge[node, 1] : entry[node]
			return family == 6 ? ipv6[link, node] : ipv4[link, node]
		}
	}
	return "-"
}

$2 == "link" {
	link_line[++links] = $1
	link_options[links] = rest(5)
	for (side = 0; side < 2; side++) {
		name = end[links, side] = $(3 + side) ""
		interface[links, name] = "eth" (degree[name] + 0)
		add_edge(links, name, $(4 - side))
	}
	next
}

{
	member[++members] = $3 ""
	kind[$3] = bridged && $2 != "host" ? "switch" : $2
	line[$3] = $1
	options[$3] = rest(4)
}

END {
	for (n = 1; n <= links; n++) {
		if (!(n in subnet_of))
			flood(n, ++subnets)
		assign(n, end[n, 0])
		assign(n, end[n, 1])
	}
	for (n = 1; n <= members; n++) {
		name = member[n]
		print "member", name, kind[name], line[name], ipv4[edge[name, 1], name],
			ipv6[edge[name, 1], name], nearest_node(name) options[name]
	}
	for (n = 1; n <= links; n++) {
		print "link", n, end[n, 0], end[n, 1] link_options[n]
		for (side = 0; side < 2; side++) {
			name = end[n, side]
			print "port", name, end[n, 1 - side], n, side, interface[n, name],
				ipv4[n, name], ipv6[n, name], subnet_of[n]
		}
	}
}
