# shellcheck shell=bash
# shellcheck disable=SC2034 # the tests read $send_flags and $others
# What tests of relaying share: a flat network, and figures from its links' counters.

# shellcheck source=selftests/net/transfers.sh
source "$(dirname "${BASH_SOURCE[0]}")/transfers.sh"

# flat no-node|one-node|all-nodes RECEIVERS LINK_SETTINGS [FLAG...]: all on the switch "lan", with no
# multicast. Sets $hosts, and the flags with which each end finds its node.
flat() {
	local kind=host

	mapfile -t hosts < <(seq -f 'h%g' "$2")
	[[ $1 != all-nodes ]] || kind=node
	{
		echo switch lan
		[[ $1 != one-node ]] || printf '%s\n' "node r1" "link r1 lan $3"
		printf "$kind %s\\n" src "${hosts[@]}"
		printf "link %s lan ${3//%/%%}\\n" src "${hosts[@]}"
	} | lab_up --set lan_receivers=0 "${@:4}"
	case $1 in
	no-node) receiver_flags+=(--node "$(lab addr src)") ;;
	all-nodes) receiver_flags+=(--node 127.0.0.1) send_flags=(--node 127.0.0.1) ;;
	esac
}

# copies HOST [TYPES]: the ODATA, or a jq sum of types, that it has sent for 100 of the transfer's.
copies() {
	echo $((100 * $(link_stat "$1" lan ".types | ${2:-.odata} // 0") / $(result src .data_packets)))
}

# busiest TYPES: the same, on the link and in the direction that have carried the most.
busiest() {
	echo $((100 * $(lab stats | jq -s "map(.types | $1 // 0) | max") / $(result src .data_packets)))
}

sent_odata() {
	link_stat "$1" lan '.types.odata // 0'
}

# Prints the host that has relayed the most.
busiest_relay() {
	lab stats | jq -rs 'map(select(.from | startswith("h"))) | max_by(.types.odata).from'
}

# reaches HOST...: each takes in 300 more ODATA.
reaches() {
	local host

	for host; do
		wait_until 20 link_stat_is lan "$host" ".types.odata >= $(link_stat lan "$host" '.types.odata + 300')"
	done
}

# others_than HOST: sets $others.
others_than() {
	mapfile -t others < <(printf '%s\n' "${hosts[@]}" | grep -vx "$1")
}
