# shellcheck shell=bash
# What the tests and the benchmark of congestion control share.

# shellcheck source=selftests/net/transfers.sh disable=SC2119
source "$(dirname "${BASH_SOURCE[0]}")/transfers.sh"

# chain_up RECEIVERS FIRST MIDDLE LAST: src, r1, r2 and then h1..., with these settings on the
# links. The host "sink" is beside the receivers, on a clean link. Sets $hosts.
chain_up() {
	local host

	mapfile -t hosts < <(seq -f 'h%g' "$1")
	{
		printf '%s\n' "host src" "node r1" "node r2" "host sink"
		printf '%s\n' "link src r1 $2" "link r1 r2 $3" "link r2 sink"
		for host in "${hosts[@]}"; do
			printf '%s\n' "host $host" "link r2 $host $4"
		done
	} | lab_up
}

sink_listens() {
	[[ $(lab exec sink ss -Hltn) ]]
}

# start_tcp ALGORITHM: a flow from src to sink, for two minutes at most.
start_tcp() {
	local tcp_congestion=6:13

	lab exec sink timeout 120 socat -u -b 65536 TCP-LISTEN:5001,reuseaddr /dev/null &
	sink_pid=$!
	wait_until 10 sink_listens
	lab exec src timeout 120 socat -u -b 65536 /dev/zero \
		"TCP:$(lab addr sink):5001,setsockopt-string=$tcp_congestion:$1" 2>/dev/null &
	tcp_pid=$!
}

stop_tcp() {
	kill "$tcp_pid" "$sink_pid"
	wait "$tcp_pid" "$sink_pid" || true
}

# received_bytes HOST: all that its link has brought it.
received_bytes() {
	lab exec "$1" cat /sys/class/net/eth0/statistics/rx_bytes
}

has_received() {
	(($(received_bytes "$1") >= $2))
}

# of_all FILTER: applies jq to the list of the receivers' results.
of_all() {
	jq -sc "$1" "${hosts[@]/%/.json}"
}

# Prints the percentage of the receivers' repairs that came from the sender.
source_repair_percent() {
	of_all '100 * (map(.repairs_by_depth[0]) | add) / (map(.repair_packets) | add)'
}
