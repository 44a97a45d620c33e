# shellcheck shell=bash
# What tests of transfers share. The group is "g", and host H receives into out/H, with its JSON
# in H.json and its messages in H.err. The sender is "src".

# shellcheck source=selftests/net/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

declare -A receiver_pid
receiver_flags=(--timeout 20 --no-sync)

# star RECEIVERS [LINK_SETTINGS [NODE_SETTINGS]]: prints a topology with hosts h1... around r1.
star() {
	local i

	printf '%s\n' "host src" "node r1 ${3-}" "link src r1 ${source_link-}"
	for ((i = 1; i <= $1; i++)); do
		printf '%s\n' "host h$i" "link r1 h$i ${2-}"
	done
}

start_receivers() {
	local host

	for host; do
		lab exec "$host" nearcast recv g -o "out/$host" --json "${receiver_flags[@]}" \
			>"$host.json" 2>"$host.err" &
		receiver_pid[$host]=$!
	done
}

send() {
	lab exec src nearcast send g --json --timeout 20 "$@" >src.json
}

# Sets $sender_pid.
start_sender() {
	lab exec src nearcast send g --json --timeout 20 "$@" >src.json 2>src.err &
	sender_pid=$!
}

finish_sender() {
	wait "$sender_pid" || fail "the sender ended with status $?: $(cat src.err)"
}

# finish_receivers PATH HOST...: each must end well, with a true copy.
finish_receivers() {
	local host

	for host in "${@:2}"; do
		wait "${receiver_pid[$host]}" || fail "$host ended with status $?: $(cat "$host.err")"
		assert_same "$1" "out/$host/${1##*/}"
	done
}

# receiver_fails HOST TEXT
receiver_fails() {
	assert_exit "${receiver_pid[$1]}" 1
	assert_contains "$(cat "$1.err")" "$2" "$1's messages"
}

# deliver PATH HOST...
deliver() {
	start_receivers "${@:2}"
	send "$1" --min-receivers $(($# - 1))
	finish_receivers "$@"
}

# result HOST FILTER
result() {
	jq -c "$2" "$1.json"
}

# status NODE FILTER, asked from the node's own namespace.
status() {
	lab exec "$1" nearcast status --node 127.0.0.1 --json | jq -c "$2"
}

status_is() {
	[[ $(status "$@") == true ]]
}

# counter NODE NAME: an XDP counter, read without the daemon.
counter() {
	bpftool -j map dump pinned "$(lab maps "$1")/counters" |
		jq "[.[0].formatted.values[].value.$2] | add"
}

counter_reaches() {
	(($(counter "$1" "$2") >= $3))
}

# flows NODE: it forwards 300 more packets.
flows() {
	wait_until 20 counter_reaches "$1" odata_forwarded $(($(counter "$1" odata_forwarded) + 300))
}

# start_stream HOST...: it runs until end_stream.
start_stream() {
	mkfifo feed
	start_receivers "$@"
	lab exec src nearcast send g - --min-receivers $# --rate 30mbit --json <feed >src.json 2>src.err &
	sender_pid=$!
	for _ in {1..600}; do
		[[ ! -e stop ]] || break
		head -c 200K /dev/urandom
		sleep 0.1
	done | tee stdin >feed &
}

end_stream() {
	: >stop
	finish_sender
	finish_receivers stdin "$@"
}
