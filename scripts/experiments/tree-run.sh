# shellcheck shell=bash
# One run in a lab that is up. Prints its metrics as JSON, once every copy is verified.
# usage: bash tree-run.sh FOLDER nearcast|pgm [SETTING...]
#
# FOLDER/settings has the settings that the nodes run with, and FOLDER/flows has a line for each
# group, in the papers' units:
#   NAME SOURCE LINKS MBIT START_MS PACKETS LATER_MBIT LATER_PACKETS RECEIVER...
# A group called "background" is not measured. Each is a stream of FOLDER/content, so that all can
# start on time, and stays open until the nodes' counters have been read.
set -euo pipefail
shopt -s inherit_errexit

here=$(dirname "${BASH_SOURCE[0]}")
build=$(realpath -m "${NEARCAST_BIN:-$here/../../build/bin}/..")
PATH=$build/bin:$build/selftests/bench:$PATH:/usr/sbin:/sbin
work=$1 tool=$2 run=$1/run node_settings=("${@:3}")

# shellcheck source=scripts/experiments/tree-units.sh
source "$here/tree-units.sh"
# shellcheck source=scripts/lib/daemons.sh
source "$here/../lib/daemons.sh"

readonly PRIMER_BYTES=1 PIECE_PACKETS=170 PATIENCE_S=$((10 + 3 * SCALE))

# Real-time priorities, or other work on the machine would show as delay and loss. A sender that is
# kept waiting does not make up the time, so it comes before the lab's links too.
readonly RECEIVING=1 FEEDING=1 SERVING=2 SENDING=2

declare -A peer_pid

# for_each_flow FUNCTION: calls it with the fields of a line set.
for_each_flow() {
	local number=0

	while read -r group source hops mbit start_ms packets later_mbit later_packets hosts; do
		bytes=$((PRIMER_BYTES + (packets + later_packets) * PAYLOAD_BYTES))
		rtt_ms=$((2 * hops * LINK_MS * SCALE))
		address=239.192.0.$((++number))
		"$1" </dev/null
	done <"$work/flows"
}

# start_peer HOST INPUT PRIORITY COMMAND...
start_peer() {
	NEARCAST_NODE=${node_address[$1]} nsenter "--net=/run/netns/$netns_prefix$1" chrt -f "${@:3}" \
		<"$2" >"$run/$1.json" 2>"$run/$1.err" &
	peer_pid[$1]=$!
}

# The last run's groups would keep their counters and their shares of the caches.
await_idle_nodes() {
	local deadline=$((SECONDS + PATIENCE_S))

	until print_nodes | jq -es 'all(.groups == [])' >/dev/null; do
		((SECONDS < deadline)) || die "the last run's groups are still there after $PATIENCE_S s"
		sleep 0.1
	done
}

prepare_nearcast() {
	local node pid
	local -a pids=()

	if [[ $(<"$work/settings") != "${node_settings[*]}" ]]; then
		for node in r{1..7}; do
			! is_running "$node" || pids+=("$pid")
		done
		kill_and_wait "${pids[@]}"
		start_nodes "$work/topology" "${node_settings[@]}"
		echo "${node_settings[*]}" >"$work/settings"
	fi
	await_idle_nodes
	for node in r{1..7}; do
		is_running "$node"
		chrt -fp "$SERVING" "$pid"
	done
}

start_nearcast() {
	local host
	local -a timers=(--reorder "${SCALE}ms") pace=()

	# In the papers' scheme a gap waits for its chunk's end, T_retry is 1.5 RTT, and a source leaves
	# no room for the repairs of caches.
	if [[ ${node_settings[*]} == *t_agg=* ]]; then
		timers=(--reorder "$((20 * SCALE))ms" --retry "$((rtt_ms * 3 / 2))ms")
		pace=(--no-wait)
	fi
	start_peer "$source" "$run/$group.feed" "$SENDING" nearcast send "$group" - --json --quiet \
		--min-receivers "$(wc -w <<<"$hosts")" --rate "$(scaled_rate "$mbit")" "${pace[@]}"
	for host in $hosts; do
		start_peer "$host" /dev/null "$RECEIVING" nearcast recv "$group" -o "$run/out/$host" --json --quiet \
			--no-sync "${timers[@]}"
	done
}

# The lab's bridges flood, which would put both groups on every receiver's link.
prepare_pgm() {
	local leaf

	for leaf in r{4..7}; do
		ip_in "$leaf" link set br0 type bridge mcast_query_response_interval 1
		ip_in "$leaf" link set br0 type bridge mcast_snooping 1 mcast_querier 1
	done
}

# The pings give the receivers time to join, and keep ARP out of the first repair. ARP crosses the
# whole tree here, and by default gives up after 3 s, which in slow motion may be under a round trip.
start_pgm() {
	local host ping
	local -a pings=()

	for host in $source $hosts; do
		ip_in "$host" ntable change name arp_cache dev eth0 retrans $((2 * rtt_ms))
	done
	for host in $hosts; do
		start_peer "$host" /dev/null "$RECEIVING" pgm recv "${ipv4[$host]};$address" "$run/out/$host/stdin" \
			"$bytes" "${rtt_ms}ms" "$((${PGM_BACKOFF_MS:-40} * SCALE))ms"
		inside "$host" ping -qc 1 -W "$PATIENCE_S" "${ipv4[$source]}" >/dev/null &
		pings+=($!)
	done
	for ping in "${pings[@]}"; do
		wait "$ping" || die "a receiver of $group cannot reach $source"
	done
	start_peer "$source" "$run/$group.feed" "$SENDING" pgm send "${ipv4[$source]};$address" \
		"$(scaled_rate "$mbit")" "$PAYLOAD_BYTES"
}

# sleep_until MICROSECONDS, after the start.
sleep_until() {
	local wait_us=$((start_us + $1 - ${EPOCHREALTIME/./}))

	((wait_us <= 0)) || sleep "${wait_us}e-6"
}

# copy_content BYTES: the next ones.
copy_content() {
	dd bs=1M count="$1" iflag=count_bytes status=none <&3
}

# Writes the primer, and the rest from the time that comes through the pipe $group.start.
feed() {
	local start_us at_us sent

	chrt -fp "$FEEDING" $BASHPID
	exec 3<"$work/content" >"$run/$group.feed"
	copy_content "$PRIMER_BYTES"
	read -r start_us <"$run/$group.start"
	at_us=$((start_ms * 1000 * SCALE))
	sleep_until "$at_us"
	copy_content $((packets * PAYLOAD_BYTES))
	at_us=$((at_us + $(sending_us "$packets" "$mbit")))
	for ((sent = 0; sent < later_packets; sent += PIECE_PACKETS)); do
		sleep_until $((at_us + $(sending_us "$sent" "$later_mbit")))
		copy_content $((PAYLOAD_BYTES *
			(later_packets - sent < PIECE_PACKETS ? later_packets - sent : PIECE_PACKETS)))
	done
	read -r _ <"$run/$group.end"
}

start_flow() {
	local host

	mkfifo "$run/$group".{feed,start,end}
	for host in $hosts; do
		echo "$run/out/$host"
	done | xargs mkdir -p
	feed &
	"start_$tool"
}

# await_copies BYTES: leaves in $group.times when each receiver wrote the last of them.
await_copies() {
	local deadline=$((SECONDS + PATIENCE_S))
	local -a folders times

	read -ra folders <<<"$hosts"
	while mapfile -t times < <(find "${folders[@]/#/$run/out/}" -type f -size "${1}c" -printf '%T@\n') &&
		((${#times[@]} < ${#folders[@]})); do
		((SECONDS < deadline)) || die "$group did not arrive in $PATIENCE_S s: $(cat "$run"/*.err)"
		sleep 0.1
	done
	printf '%s\n' "${times[@]}" >"$run/$group.times"
}

await_primer() { await_copies "$PRIMER_BYTES"; }
release_flow() { echo "$start_us" >"$run/$group.start"; }
await_flow() { await_copies "$bytes"; }
end_flow() { echo >"$run/$group.end"; }

# For each receiver, the datagrams that its host has dropped for want of room in a socket.
print_overruns() {
	local host

	[[ $tool == nearcast ]] || return 0
	for host in $hosts; do
		echo "/proc/${peer_pid[$host]}/net/snmp"
	done | xargs grep -h '^Udp: [0-9]' | cut -d ' ' -f 6
}

print_nodes() {
	local node

	[[ $tool == pgm ]] || for node in r{1..7}; do
		inside "$node" nearcast status --node 127.0.0.1 --json
	done
}

# Checks the copies, and prints what tree.jq needs to know of the flow.
print_flow() {
	local host results=''

	for host in $source $hosts; do
		wait "${peer_pid[$host]}" || die "$host failed: $(<"$run/$host.err")"
		[[ $host != "$source" ]] || continue
		cmp -n "$bytes" "$work/content" "$run/out/$host/stdin" >&2
		results+=,$(<"$run/$host.json")
	done
	[[ $group == background ]] || cat <<-END
		{"name": "$group", "links": $hops, "rtt_ms": $rtt_ms,
		 "start_s": $((start_us + start_ms * 1000 * SCALE))e-6, "ends_s": [$(paste -sd , "$run/$group.times")],
		 "sender": $(<"$run/$source.json"), "receivers": [${results#,}]}
	END
}

clean_up() {
	local -a children

	mapfile -t children < <(jobs -p)
	disown -a
	kill_and_wait "${children[@]}"
	rm -rf "$run"
}

trap clean_up EXIT
load_lab
mkdir "$run"
"prepare_$tool"
disown -a # the daemons are the lab's
for_each_flow start_flow
for_each_flow await_primer
overruns=$(for_each_flow print_overruns)
start_us=$((${EPOCHREALTIME/./} + 200000))
for_each_flow release_flow
for_each_flow await_flow
[[ $(for_each_flow print_overruns) == "$overruns" ]] || die "a receiver did not keep up; raise SCALE"
print_nodes >"$run/nodes"
for_each_flow end_flow
for_each_flow print_flow >"$run/flows"
jq -cs -L "$here" --slurpfile nodes "$run/nodes" "include \"tree\"; metrics(\$nodes; $SCALE)" "$run/flows"
