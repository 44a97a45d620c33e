# shellcheck shell=bash
# What the tests of the planner and the simulator share. They need no lab.
# shellcheck source=selftests/net/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

campus=$root/scripts/topologies/campus.topo
backbone=$root/scripts/topologies/backbone.topo
generate=$root/scripts/topologies/generate
export campus backbone generate

# assert_json JSON CONDITION, in jq.
assert_json() {
	jq -e "$2" <<<"$1" >/dev/null || fail "not so: $2; in: $(jq -c . <<<"$1")"
}

# assert_refused MESSAGE ARGUMENT...: the arguments are nearcast-plan's.
assert_refused() {
	assert_status 2 nearcast-plan "${@:2}"
	assert_contains "$output" "$1" "the message"
}

# graphml ELEMENT...: prints a file with one element a line, from line 2 on.
graphml() {
	local key

	printf '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
	for key in ${keys:-role cache delay_ms weight}; do
		printf '<key id="k_%s" attr.name="%s"/>' "$key" "$key"
	done
	echo '<graph edgedefault="undirected">'
	printf '%s\n' "$@" '</graph></graphml>'
}

data() {
	local pair

	for pair; do
		printf '<data key="k_%s">%s</data>' "${pair%%=*}" "${pair#*=}"
	done
}

# node ID KEY=VALUE...
node() {
	echo "<node id=\"$1\">$(data "${@:2}")</node>"
}

# edge ID ID KEY=VALUE...
edge() {
	echo "<edge source=\"$1\" target=\"$2\">$(data "${@:3}")</edge>"
}
