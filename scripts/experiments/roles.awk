# Prints a GraphML network again, with the roles that a paper describes in place of Icarus's.
# usage: awk -v paper=ers|hcsas -f roles.awk FILE
#
# ers:   members with five links or more cache. A leaf is a source if its neighbour has at most
#        three links, and has users if its neighbour has six or more. On TISCALI, that gives the
#        paper's 50 nodes, 27 sources, 37 receivers and 126 routers.
# hcsas: every member caches, and the sources and the users are hosts on links of their own.
#
# As in Icarus, a source's link has a delay of 34 ms, and all others 2 ms.
BEGIN { RS = "<" }

function attribute(name) {
	match($0, "[ \t\n]" name "=\"[^\"]*")
	return substr($0, RSTART + length(name) + 3, RLENGTH - length(name) - 3)
}

function add_link(a, b) {
	from[++links] = a
	to[links] = b
	degree[a]++
	degree[b]++
	neighbour[a] = b
	neighbour[b] = a
}

function cast_for_ers(member, beside) {
	beside = degree[member] == 1 ? degree[neighbour[member]] : 0
	role[member] = beside >= 6 ? "receiver" : beside && beside <= 3 ? "source" : "router"
	caches[member] = degree[member] >= 5
}

function cast_for_hcsas(member, host) {
	caches[member] = 1
	if (role[member] == "router")
		return
	host = members[++count] = member "-host"
	role[host] = role[member]
	role[member] = "router"
	add_link(member, host)
}

/^node[ \t\n]/ { members[++count] = attribute("id") }
/^data key="role">/ { role[members[count]] = substr($0, index($0, ">") + 1) }
/^edge[ \t\n]/ { add_link(attribute("source"), attribute("target")) }

END {
	declared = count
	for (i = 1; i <= declared; i++) {
		if (paper == "ers")
			cast_for_ers(members[i])
		else
			cast_for_hcsas(members[i])
	}
	print "<graphml xmlns=\"http://graphml.graphdrawing.org/xmlns\">"
	print "<key id=\"role\" for=\"node\" attr.name=\"role\" attr.type=\"string\"/>"
	print "<key id=\"cache\" for=\"node\" attr.name=\"cache\" attr.type=\"boolean\"/>"
	print "<key id=\"delay_ms\" for=\"edge\" attr.name=\"delay_ms\" attr.type=\"double\"/>"
	print "<graph edgedefault=\"undirected\">"
	for (i = 1; i <= count; i++)
		printf "<node id=\"%s\"><data key=\"role\">%s</data><data key=\"cache\">%s</data></node>\n",
			members[i], role[members[i]], caches[members[i]] ? "true" : "false"
	for (i = 1; i <= links; i++)
		printf "<edge source=\"%s\" target=\"%s\"><data key=\"delay_ms\">%s</data></edge>\n",
			from[i], to[i], role[from[i]] == "source" || role[to[i]] == "source" ? 34 : 2
	print "</graph></graphml>"
}
