# shellcheck shell=bash
# What tests and benchmarks of crowds share: hosts on one switch, behind one port of node r1.

# crowd_topology HOSTS MBIT: the publisher has a port of its own. $crowd_extra has any further statements.
crowd_topology() {
	local i

	printf '%s\n' 'node r1' 'switch lan' 'host pub' 'link pub r1' "link r1 lan rate=$2mbit queue=200"
	for ((i = 1; i <= $1; i++)); do
		printf '%s\n' "host h$i" "link h$i lan rate=$2mbit queue=200"
	done
	echo "${crowd_extra-}"
}
