#!/bin/bash
# Commands outlast a resolver or a sender that is away, and take no half answer for the whole.
# shellcheck source=selftests/net/content.sh
source "$(dirname "$0")/content.sh"

# The resolver is "names", and far is its host.
three_nodes() {
	content_lab names <<-END
		node names
		node r1
		node r2
		host far
		host pub
		host h1
		link names r1
		link names r2
		link far names
		link pub r1
		link r2 h1 loss=0
	END
	random_file file 100K
}

# The resolver has its own name at once. The other's origin is held up until ls has had an answer.
test_ls_has_every_name_just_after_the_resolver_restarts() {
	local pid

	three_nodes
	publish file a far
	publish file b
	kill -STOP "$(lab pid r1)" "$(lab pid r2)"
	lab kill names
	lab start names
	lab exec h1 nearcast ls --json >h1.json &
	pid=$!
	kill -CONT "$(lab pid r2)"
	wait_until 10 link_stat_is r2 h1 '.types.name_ack > 0'
	kill -CONT "$(lab pid r1)"
	assert_exit "$pid" 0
	assert_eq "$(result h1 '[.names[].name]')" '["a","b"]'
}

test_every_command_waits_for_a_resolver_that_is_away() {
	local -A pid
	local command

	three_nodes
	publish file
	publish file old
	lab kill names
	start_receivers h1
	lab exec pub nearcast send g file --min-receivers 1 2>send.err &
	pid[send]=$!
	lab exec h1 nearcast get n -o got 2>get.err &
	pid[get]=$!
	lab exec h1 nearcast ls >ls.out 2>ls.err &
	pid[ls]=$!
	lab exec h1 nearcast unpublish old 2>unpublish.err &
	pid[unpublish]=$!
	for command in h1 "${!pid[@]}"; do
		wait_until 10 grep -q "resolver" "$command.err"
	done
	publish file new
	lab start names
	for command in "${!pid[@]}"; do
		wait "${pid[$command]}" || fail "$command ended with status $?: $(cat "$command.err")"
	done
	finish_receivers file h1
	assert_same file got/file
	assert_contains "$(cat ls.out)" new
}

test_a_receiver_that_was_already_waiting_outlasts_the_resolver() {
	three_nodes
	start_receivers h1
	wait_until 10 status_is r2 '.groups | length == 1'
	lab kill names
	wait_until 15 grep -q "resolver" h1.err
	lab start names
	lab exec pub nearcast send g file --min-receivers 1 --timeout 20 &
	finish_receivers file h1
	assert_exit $! 0
}

test_a_receiver_waits_for_a_sender_whose_firewall_says_nothing() {
	printf '%s\n' 'host src' 'host h1' 'link src h1' | lab_up
	lab exec src nft -f - <<-END
		table inet t {
			chain c { type filter hook output priority 0; icmp type destination-unreachable drop; }
		}
	END
	random_file file 100K
	receiver_flags+=(--node "$(lab addr src)")
	start_receivers h1
	wait_until 10 grep -q "answer" h1.err
	assert_contains "$(cat h1.err)" "nothing answers at $(lab addr src) yet; waiting"
	send file --min-receivers 1
	finish_receivers file h1
}

run_tests "$@"
