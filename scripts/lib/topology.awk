# Checks a topology and prints it in normal form, each statement after its line number.
# ENVIRON["file"] names it in messages. Link values are left to nearcast-link, which owns them.

function fail(line, message) {
	gsub(/[\001-\037\177]/, "?", message)
	printf "%s:%d: %s\n", ENVIRON["file"], line, message > "/dev/stderr"
	failed = 1
	exit 2
}

# Returns the fields from `first` on as " key=value ...", and leaves them in value[].
function read_pairs(first, kind,    i, at, key, text) {
	split("", value)
	for (i = first; i <= NF; i++) {
		at = index($i, "=")
		key = tolower(substr($i, 1, at - 1))
		if (key !~ /^[a-z][a-z0-9_.-]*$/)
			fail(NR, "'" $i "' is not of the form key=value")
		if (key in value)
			fail(NR, key " is given twice")
		value[key] = substr($i, at + 1)
		if (value[key] == "" || (kind != "node" && value[key] ~ /=/))
			fail(NR, key " has no value")
		if (value[key] ~ /^[0-9.]+$/ && $(i + 1) ~ /^[A-Za-z%\/]+$/)
			value[key] = value[key] $(++i)  # a unit after a space
		if (kind != "node") {
			value[key] = tolower(value[key])
			check_pair(kind, key, value[key])
		}
		text = text " " key "=" value[key]
	}
	return text
}

function check_pair(kind, key, text) {
	if (kind == "link") {
		if (key !~ /^(loss|burst|reorder|duplicate|corrupt|rate|delay|queue|mtu)$/)
			fail(NR, "unknown key '" key "'; a link has loss, burst, reorder, duplicate, " \
				"corrupt, rate, delay, queue and mtu")
	} else if (kind != "host") {
		fail(NR, "unknown key '" key "'; a " kind " has none")
	} else if (key != "content" && key != "users") {
		fail(NR, "unknown key '" key "'; a host has content and users")
	} else if (text !~ /^([0-9]+\.?[0-9]*|\.[0-9]+)$/) {
		fail(NR, key "=" text ": expected a weight such as 3 or 0.5")
	}
}

function read_member(kind,    name) {
	name = $2 ""
	if (NF < 2 || name ~ /=/)
		fail(NR, kind " needs a name")
	if (name !~ /^[A-Za-z0-9][A-Za-z0-9_.-]*$/ || length(name) > 64)
		fail(NR, "bad name '" name "'; use up to 64 letters, digits, '_', '.' and '-', " \
			"starting with a letter or digit")
	if (name in kind_of)
		fail(NR, name " is already declared on line " line_of[name])
	kind_of[name] = kind
	line_of[name] = NR
	member[++members] = name
	statement[members] = NR " " kind " " name read_pairs(3, kind)
	if ("resolver" in value)
		resolver[name, "resolver"] = value["resolver"]
	if ("enrs" in value)
		resolver[name, "enrs"] = value["enrs"]
}

function read_link(    a, b) {
	a = $2 ""
	b = $3 ""
	if (NF < 3 || (a b) ~ /=/)
		fail(NR, "link needs the names of two members")
	if (a == b)
		fail(NR, a " is linked to itself")
	if ((a, b) in linked)
		fail(NR, a " and " b " are already linked on line " linked[a, b])
	if (++links > 1000)
		fail(NR, "too many links; a lab holds 1000")
	linked[a, b] = linked[b, a] = link_line[links] = NR
	end[links, 0] = a
	end[links, 1] = b
	link_statement[links] = NR " link " a " " b read_pairs(4, "link")
}

function root(parent, name) {
	while (name in parent)
		name = parent[name]
	return name
}

# Puts a and b in one set. Returns 0 if they already were.
function unite(parent, a, b) {
	a = root(parent, a)
	b = root(parent, b)
	if (a != b)
		parent[b] = a
	return a != b
}

function is_bridge(name) {
	return kind_of[name] == "switch" || (bridged && kind_of[name] != "host")
}

function check_link(n,    side, name, a, b) {
	for (side = 0; side < 2; side++) {
		name = end[n, side]
		if (!(name in kind_of))
			fail(link_line[n], "unknown member '" name "'; declare it as a host, node, " \
				"router or switch")
		if (kind_of[name] == "host" && name in uplink)
			fail(link_line[n], "host " name " already has its one link, on line " uplink[name])
		uplink[name] = link_line[n]
	}
	a = end[n, 0]
	b = end[n, 1]
	unite(island, a, b)
	if (is_bridge(a) && is_bridge(b) && !unite(lan, a, b))
		fail(link_line[n], "link " a " " b " closes a loop of " \
			(bridged ? "bridges" : "switches") ", in which broadcasts would circle; remove it")
}

function check_member(name) {
	if (!(name in uplink))
		fail(line_of[name], name " has no link")
	if (root(island, name) != root(island, member[1]))
		fail(line_of[name], name " is not connected to " member[1])
	check_resolver(name, "resolver")
	check_resolver(name, "enrs")
}

function check_resolver(name, key,    target) {
	if (!((name, key) in resolver))
		return
	target = resolver[name, key]
	if (target in kind_of ? kind_of[target] != "node" : target !~ /:|^[0-9.]+$/)
		fail(line_of[name], key "=" target ": expected the name of a node, or an address")
}

{
	gsub(/\357\273\277|\342\200\213/, "")  # byte-order mark, zero-width space
	gsub(/\302\240|\342\200\257|[\f\v]/, " ")  # no-break spaces
	sub(/#.*/, "")
	gsub(/[ \t]*=[ \t]*/, "=")
	if (!NF)
		next
	word = tolower($1)
	if (word == "link")
		read_link()
	else if (word ~ /^(host|node|router|switch)$/)
		read_member(word)
	else
		fail(NR, "unknown statement '" $1 "'; expected host, node, router, switch or link")
}

END {
	if (failed)
		exit 2
	split("", island)
	split("", lan)
	for (n = 1; n <= links; n++)
		check_link(n)
	if (!members)
		fail(1, "the topology is empty; declare two members and a link at least")
	for (n = 1; n <= members; n++)
		check_member(member[n])
	for (n = 1; n <= members; n++)
		print statement[n]
	for (n = 1; n <= links; n++)
		print link_statement[n]
}
