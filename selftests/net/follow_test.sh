#!/bin/bash
# Hosts that follow a group, their hooks, and a sender that expects them.
# shellcheck source=selftests/net/following.sh
source "$(dirname "$0")/following.sh"

two_followers() {
	lab_up < <(star 2)
	printf '%s\n' h1 h2 >hosts
	follow h1 h2
	wait_until 20 grep -q following h2.err
}

# Starts a send in which h2's hook keeps the transfer running until h2.hold is removed.
start_held_send() {
	new_tree
	touch h2.hold
	start_sender tree --expect hosts "$@"
	wait_until 20 has_logged_lines h2 1
	wait_until 20 has_logged_lines h1 1
}

end_held_send() {
	rm h2.hold
	finish_sender
	assert_eq "$(result src '[.receivers[].host] | sort')" '["h1","h2"]'
	assert_same tree out/h1/tree
	assert_eq "$(hook_runs h2)" 'start end'
}

test_each_transfer_is_taken_once_and_a_finished_hook_is_not_run_again() {
	two_followers

	# A host that restarts while the sender waits for another keeps its place there.
	stop TERM h2
	new_tree
	start_sender tree --expect hosts
	wait_until 20 compgen -G 'out/h1/.*.journal'
	stop TERM h1
	follow h1 h2
	finish_sender
	assert_eq "$(result src '[.receivers[].host] | sort')" '["h1","h2"]'
	assert_eq "$(hook_runs h1), $(hook_runs h2)" 'start end, start end'
	wait_until 20 test -s h1.json
	: >h1.json

	# The hook of h2 outlasts the sender's timeout, and h1 restarts when it has finished.
	start_held_send --timeout 2
	wait_until 20 test -s h1.json
	stop KILL h1
	follow h1
	sleep 3
	end_held_send
	assert_eq "$(hook_runs h1)" 'start end'
	assert_eq "$(jq -sc 'map(.ok)' h1.json)" '[true]' "h1's transfers"
	assert_eq "$(grep -v 'NEARCAST_\(NODE\|KEY\|LAB\|BIN\|TEST\)' h1.env | sort | xargs)" \
		"$(jq -r '"NEARCAST_AGAIN=0 NEARCAST_BYTES=\(.bytes) NEARCAST_FILES=\(.files) NEARCAST_GROUP=g"
			+ " NEARCAST_HOST=h1 NEARCAST_OUTPUT=out/h1 NEARCAST_ROOT=\(.root) NEARCAST_SIGNER="
			+ " NEARCAST_VERSION=\(.version)"' src.json)"
	assert_contains "$(cat h1.err)" "the hook's output"

	# A hook that outlives its follower is waited for, and its result still counts.
	touch h1.hold
	start_held_send
	stop KILL h1
	follow h1
	wait_until 20 grep -q "waiting for the hook that an earlier run" h1.err
	rm h1.hold
	end_held_send
	assert_eq "$(hook_runs h1)" 'start end'

	# An interrupted one is run again.
	touch h1.hold
	start_held_send
	stop TERM h1
	follow h1
	wait_until 20 has_logged_lines h1 2
	cut_power h1
	follow h1
	wait_until 20 has_logged_lines h1 4
	rm h1.hold
	end_held_send
	assert_eq "$(hook_runs h1)" 'start start cut start end'
	assert_contains "$(cat h1.env)" NEARCAST_AGAIN=1

	# One that has failed is not, though the follower dies before the sender has heard of it.
	echo 3 >h1.status
	touch h1.hold
	start_held_send
	stop KILL h1
	rm h1.hold
	wait_until 20 has_logged_lines h1 2
	follow h1
	rm h2.hold
	assert_exit "$sender_pid" 1
	assert_eq "$(error_of h1)" "its hook exited with status 3"
	assert_eq "$(error_of h2)" null
	assert_eq "$(hook_runs h1)" 'start end'

	assert_status 1 lab exec h1 nearcast recv g -o out/h1 --follow
	assert_contains "$output" "another process follows"
}

test_a_follower_outlives_failures_and_catches_up() {
	local version

	two_followers
	new_tree
	mkdir -p out/h1/tree/weights/in-the-way
	assert_status 1 send tree --expect hosts
	assert_eq "$(result src '[.receivers[] | [.host, .ok]] | sort')" '[["h1",false],["h2",true]]'
	rm -r out/h1/tree

	# One host is away and the other is cut off, while their node restarts.
	lab kill r1
	lab start r1
	stop TERM h1
	lab link r1 h2 loss=100%
	printf '%s\n' h1 h2 other >all
	new_tree
	lab exec r1 nearcast recv g -o out/other --node 127.0.0.1 --name other --timeout 20 &
	assert_status 1 send tree --expect all --max-wait 1.5 --publish latest
	assert_eq "$(result src .missing)" '["h1","h2"]'
	version=$(sent_version)
	follow h1
	lab link r1 h2 loss=0
	for host in h1 h2; do
		wait_until 30 has_logged "$host" "end $version"
		assert_same tree "out/$host/tree"
	done
	assert_eq "$(hook_runs h1)" 'start end'
	assert_eq "$(hook_runs h2)" 'start end start end'

	new_tree
	send tree --expect hosts
	assert_eq "$(hook_runs h1)" 'start end'
}

test_a_sender_names_the_hosts_that_are_missing() {
	local host

	lab up "$root/scripts/topologies/flat.topo"
	receiver_flags+=(--node "$(lab addr src)")
	random_file file 2M
	printf '\xef\xbb\xbf# rack 1\r\nH1\r\n\r\n  h2  # spare\r\nh3\r\nh4\r\nh5\r\nh1\r\nh6\r\nGone\r\n' >hosts
	for host in h{1..7}; do
		receiver_flags+=(--name "$host")
		start_receivers "$host"
	done
	assert_status 1 send file --expect hosts --timeout 3
	assert_contains "$output" "waiting for Gone"
	assert_contains "$output" "Gone: MISSING"
	assert_eq "$(result src '[.error, .missing]')" '["1 of 7 expected hosts is missing: Gone",["Gone"]]'
	finish_receivers file h{1..7}
	assert_ge "$(link_stat lan src .types.summary)" 1 "summaries"
	assert_ge "$(for host in h{1..7}; do link_stat "$host" lan '.types.odata // 0'; done | jq -s add)" \
		1000 "relayed packets"

	# Another host does not stand in for an expected one, and a hook's failure is its host's.
	printf '%s\n' h1 h2 >hosts
	for host in h1 h3; do
		receiver_flags+=(--name "$host")
		start_receivers "$host"
	done
	start_sender file --expect hosts
	wait_until 20 grep -q "waiting for h2" src.err
	assert_status 1 lab exec h2 nearcast recv g "${receiver_flags[@]}" --name h2 --exec 'exit 7' -o out/h2
	assert_contains "$output" "its hook exited with status 7"
	assert_exit "$sender_pid" 1
	assert_eq "$(result src '[.error, .missing]')" '["1 of 3 receivers failed",[]]'
	assert_eq "$(error_of h2)" "its hook exited with status 7"
}

test_wrong_usage_is_refused() {
	export NEARCAST_NODE=127.0.0.1:9
	printf '# nobody\n' >hosts
	assert_status 2 nearcast send g hosts --expect hosts
	assert_contains "$output" "names no host"
	printf 'h1\nh2 h3\n' >hosts
	assert_status 2 nearcast send g hosts --expect hosts
	assert_contains "$output" "'h2 h3': a host's name is one word"
	assert_status 2 nearcast send g hosts --no-wait
	assert_status 2 nearcast recv g -o out --name "$(printf 'h%.0s' {1..64})"
	assert_status 2 nearcast recv g -o out --state state
	assert_status 2 nearcast recv g -o /dev/no-such-disk --follow
	assert_contains "$output" --state
	assert_status 1 nearcast recv g -o out --follow --state hosts
	assert_contains "$output" "is no state file"
	assert_eq "$(cat hosts)" $'h1\nh2 h3'
}

run_tests "$@"
