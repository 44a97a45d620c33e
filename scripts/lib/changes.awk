# Compares two outputs of routes.awk, old then new, and writes the difference for each member to
# `folder`/MEMBER as an `ip -batch` file. The member named `afresh` gets all of its routes again.

function change(member, command) {
	commands[member] = commands[member] command " proto static\n"
}

FILENAME == ARGV[ARGC - 2] {
	old[$1, $2] = $0
	next
}

{
	if (old[$1, $2] != $0 || $1 "" == afresh "")
		added[++additions] = $0
	delete old[$1, $2]
}

END {
	# Stale routes go first: IPv6 refuses a gateway that is itself behind one.
	for (key in old) {
		split(key, part, SUBSEP)
		change(part[1], "route delete " part[2])
	}
	for (n = 1; n <= additions; n++) {
		space = index(added[n], " ")
		change(substr(added[n], 1, space - 1), "route replace" substr(added[n], space))
	}
	for (member in commands) {
		printf "%s", commands[member] > (folder "/" member)
		close(folder "/" member)
	}
}
