#!/bin/bash
# Bad input and faults end with a message that names the cause, and the right status.
# shellcheck source=selftests/net/transfers.sh disable=SC2119
source "$(dirname "$0")/transfers.sh"

# refused STATUS TEXT COMMAND...
refused() {
	assert_status "$1" "${@:3}"
	assert_contains "$output" "$2"
}

test_wrong_usage_is_named() {
	export NEARCAST_NODE=127.0.0.1:9
	refused 2 "usage:" nearcast
	refused 2 "unknown command 'sned'" nearcast sned
	refused 2 "unknown flag --rat3" nearcast send g x --rat3 5
	refused 2 "unknown flag -z" nearcast recv g -z
	refused 2 "--rate needs a value" nearcast send g x --rate
	refused 2 "not '500'" nearcast send g x --rate 500
	refused 2 "--rate: there is a no-break space" nearcast send g x --rate $'5\xc2\xa0mbit'
	refused 2 "not '-1'" nearcast send g x --min-receivers -1
	refused 2 "at most 65536 receivers" nearcast send g x --min-receivers 70000
	refused 2 "not 'soon'" nearcast recv g -o x --timeout soon
	refused 2 "what to send" nearcast send g
	refused 2 "cannot be sent with files" nearcast send g x -
	refused 2 "-o DIR" nearcast recv g
	refused 2 "unexpected argument 'b'" nearcast recv a b -o x
	refused 2 "cannot share standard output" nearcast recv g -o - --json
	refused 2 "1 to 512 bytes" nearcast recv '' -o x
	refused 2 "'10.0.0.300' is not an address" nearcast status --node 10.0.0.300
	refused 2 'unknown command '\''\x1b[2J' nearcast $'\033[2J'
	NEARCAST_NODE='' refused 2 "NEARCAST_NODE" nearcast recv g -o x
	refused 2 "--config FILE is required" nearcastd
	refused 2 "unknown flag --cofnig" nearcastd --cofnig x
	refused 2 "missing.conf: No such file" nearcastd --config missing.conf
}

test_wrong_paths_are_named_before_anything_is_sent() {
	export NEARCAST_NODE=127.0.0.1:9
	: >plain
	refused 1 "missing" nearcast send g missing
	refused 1 "plain/out" nearcast recv g -o plain/out
	nearcast send g missing --json >src.json || true
	assert_eq "$(result src '[.ok, (.error | contains("missing"))]')" '[false,true]'
}

test_a_node_that_cannot_start_says_why() {
	star 1 | lab_up
	try() {
		printf '%s\n' "pin_dir = $(lab maps r1)-h1" 'open = yes' 'store = 0' "${@:2}" >h1.conf
		refused 1 "$1" lab exec h1 nearcastd --config h1.conf
	}
	try "no interface 'eth7'" 'interfaces = eth7'
	try "lo is not an Ethernet interface" 'interfaces = lo'
	try "cache: memory cannot hold" 'interfaces = eth0' 'cache = 4000GiB'
	printf '%s\n' 'interfaces = eth0' "pin_dir = $PWD/pins" 'open = yes' 'store = 0' >h1.conf
	refused 1 "is not on a bpffs" lab exec h1 nearcastd --config h1.conf
	[[ ! -e pins ]] || fail "the folder was made"
}

test_an_unreachable_node_is_an_error() {
	star 2 loss=0% | lab_up
	lab link r1 h2 loss=100%
	: >file
	receiver_flags=(--timeout 4)
	start_receivers h2
	start_sender file --node "$(lab addr h1)"
	refused 1 "nearcastd is not running there" lab exec h1 nearcast status --node "$(lab addr src)"
	receiver_fails h2 "does not answer"
	assert_exit "$sender_pid" 1
	assert_contains "$(cat src.err)" "node $(lab addr h1) does not answer"
}

test_an_unreachable_resolver_is_an_error() {
	star 2 '' resolver=10.0.2.2 | lab_up # h1, where no daemon listens
	: >file
	receiver_flags=(--timeout 5)
	start_receivers h1
	start_sender file --timeout 5
	refused 1 "resolver does not answer" lab exec h2 nearcast get n -o out --timeout 1
	refused 1 "resolver does not answer" lab exec h2 nearcast ls --timeout 1
	receiver_fails h1 "resolver does not answer"
	assert_exit "$sender_pid" 1
	assert_contains "$(cat src.err)" "resolver does not answer"
}

test_waiting_ends_when_the_user_says() {
	star 1 | lab_up
	random_file file 1K
	refused 1 "no sender for 'g' within 0.3 s" lab exec h1 nearcast recv g -o out --timeout 0.3
	refused 1 "no receiver joined" lab exec src nearcast send g file --max-wait 0.3
	start_receivers h1
	wait_until 5 status_is r1 '.groups | length == 1'
	start_sender file --min-receivers 2 --max-wait 2
	finish_sender
	finish_receivers file h1
	assert_contains "$(cat src.err)" "starting with 1 of 2"
}

test_a_failed_write_leaves_no_file_and_the_sender_names_the_receiver() {
	star 2 | lab_up
	random_file file 10M
	mkdir -p out/h2
	echo older >out/h2/file
	start_receivers h1
	(
		ulimit -f 4096
		exec lab exec h2 nearcast recv g -o out/h2 2>h2.err
	) &
	receiver_pid[h2]=$!
	refused 1 "1 of 2 receivers failed" lab exec src nearcast send g file --min-receivers 2
	assert_contains "$output" "$(lab addr h2) ($(hostname)): FAILED"
	assert_contains "$output" "File too large"
	receiver_fails h2 "File too large"
	assert_eq "$(ls -A out/h2) $(cat out/h2/file)" "file older"
	finish_receivers file h1
}

test_a_symlink_in_the_output_folder_is_not_followed() {
	star 1 | lab_up
	mkdir -p tree/inner out/h1/tree elsewhere
	echo secret >tree/inner/file
	ln -s "$PWD/elsewhere" out/h1/tree/inner
	start_receivers h1
	refused 1 "inner" lab exec src nearcast send g tree
	receiver_fails h1 "inner"
	assert_eq "$(ls -A elsewhere)" ""
}

start_slow_transfer() {
	star 2 | lab_up
	random_file file 40M
	start_receivers h1 h2
	start_sender file --min-receivers 2 --rate 100mbit "$@"
	wait_until 20 counter_reaches r1 odata_forwarded 2000
}

test_an_interrupted_sender_tells_its_receivers() {
	start_slow_transfer
	kill -TERM "$sender_pid"
	assert_exit "$sender_pid" 1
	receiver_fails h1 "the sender failed: interrupted"
	assert_eq "$(ls -A out/h1)" ""
}

test_a_dead_sender_is_a_timeout() {
	receiver_flags=(--timeout 3)
	start_slow_transfer
	kill -KILL "$sender_pid"
	receiver_fails h1 "no progress for 3 s"
	assert_eq "$(ls out/h1)" "" "final names"
	assert_contains "$(ls -A out/h1)" .journal "what is kept in case the sender was only cut off"
}

test_a_dead_receiver_fails_the_sender_but_not_the_others() {
	start_slow_transfer --timeout 3
	kill -KILL "${receiver_pid[h2]}"
	finish_receivers file h1
	assert_exit "$sender_pid" 1
	assert_eq "$(result src '[.receivers[] | select(.ok | not).address]')" "[\"$(lab addr h2)\"]"
	[[ ! -e out/h2/file ]] || fail "a partial file has the final name"
}

test_a_file_that_changes_is_an_error() {
	start_slow_transfer
	echo more >>file
	assert_exit "$sender_pid" 1
	receiver_fails h1 "changed"
	assert_eq "$(ls -A out/h1)" ""
}

# "Which is running" is said only by one that has not waited for the first sender's lease to end.
test_a_second_sender_is_refused_at_once_at_any_node() {
	local host

	{ star 1 && printf '%s\n' 'node r2' 'host h2' 'link r1 r2' 'link r2 h2'; } | lab_up
	random_file file 1K
	start_sender file
	wait_until 5 status_is r1 '.groups[0].state == "root"'
	for host in h1 h2; do
		refused 1 "another sender, which is running behind node 10.0." \
			lab exec "$host" timeout 20 nearcast send g file
		assert_contains "$output" "wait for it to end, or use another name"
	done
	start_receivers h2
	finish_sender
	finish_receivers file h2
}

test_a_directory_cannot_go_to_stdout() {
	star 1 | lab_up
	mkdir tree
	start_sender tree
	refused 1 "name a folder" lab exec h1 nearcast recv g -o -
	assert_exit "$sender_pid" 1
}

run_tests "$@"
