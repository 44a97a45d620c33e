#!/bin/bash
# Keys keep out those who do not belong, and can be changed while transfers run.
# shellcheck source=selftests/net/content.sh
source "$(dirname "$0")/content.sh"

intruder=$NEARCAST_BIN/../selftests/tools/intruder

lab_key() {
	lab exec src printenv NEARCAST_KEY_FILE
}

test_keygen_makes_private_keys_and_overwrites_none() {
	local first

	nearcast keygen key
	assert_eq "$(stat -c %a key)" 600
	first=$(cat key)
	[[ $first != "$(nearcast keygen)" ]] || fail "two keys are the same"
	assert_status 1 nearcast keygen key
	assert_status 1 nearcast keygen key --promote
	assert_status 2 nearcast keygen --add
	assert_eq "$(cat key)" "$first"
	chmod 640 key
	nearcast keygen key --add
	assert_eq "$(head -n 1 key)" "$first"
	nearcast keygen key --promote
	assert_eq "$(tail -n 1 key)" "$first"
	nearcast keygen key --retire
	assert_eq "$(wc -l <key) $(stat -c %a key) $(ls)" "1 640 key"
	[[ $(cat key) != "$first" ]] || fail "the old key is still in use"
}

test_a_daemon_needs_a_key_or_to_be_told_that_it_is_open() {
	echo 'interfaces = eth0' >node.conf
	assert_status 2 nearcastd --config node.conf --check
	assert_contains "$output" 'open = yes'
	echo secret >key
	echo "key_file = $PWD/key" >>node.conf
	assert_status 2 nearcastd --config node.conf --check
	assert_contains "$output" "key:1: this is not a key"
	nearcast keygen >key
	assert_status 0 nearcastd --config node.conf --check
	echo 'open = yes' >>node.conf
	assert_status 2 nearcastd --config node.conf --check
}

test_a_wrong_key_gets_no_data_and_a_clear_error() {
	star 3 loss=0 | lab_up
	nearcast keygen other
	random_file file 2M
	publish file n src
	receiver_flags=(--key-file other)
	start_receivers h2
	start_get h3
	receiver_flags=(--timeout 20)
	deliver file h1
	assert_status 1 lab exec h2 env -u NEARCAST_KEY_FILE nearcast status
	assert_contains "$output" "requires a key"
	receiver_fails h2 "wrong key"
	receiver_fails h3 "wrong key"
	assert_eq "$(link_stat r1 h2 '.types | [.odata, .announce, .join_ack, .challenge] | add')" 0
	assert_eq "$(link_stat r1 h3 .types.block)" 0
	assert_le "$(link_stat r1 h2 .bytes)" "$(link_stat h2 r1 .bytes)" "bytes sent back"
}

test_an_open_lab_delivers_and_says_that_it_takes_no_key() {
	star 1 loss=2% | lab_up --open
	random_file file 3M
	deliver file h1
	publish file n src
	fetch file h1
	nearcast keygen key
	assert_status 1 lab exec h1 nearcast status --key-file key
	assert_contains "$output" "open = yes"
}

# start_recording MEMBER: into MEMBER.capture.
start_recording() {
	lab exec "$1" "$intruder" record "$1.capture" >&2 &
	wait_until 20 test -e "$1.capture"
}

has_recorded() {
	(($(stat -c %s "$1.capture") >= $2))
}

# Prints how often the capture has the content, the file's name and the group's name.
plaintext_seen() {
	local word

	star 1 | lab_up "$@" >&2
	rm -rf h1.capture out
	start_recording h1
	lab exec h1 nearcast recv Secret-group -o out --quiet &
	lab exec src nearcast send Secret-group Secret-name --compress no --quiet
	lab exec src nearcast publish Secret-group Secret-name --compress no --quiet
	lab exec h1 nearcast get Secret-group -o - --quiet | cmp - Secret-name
	wait_until 5 has_recorded h1 $((2 * $(stat -c %s Secret-name)))
	for word in Secret-content Secret-name Secret-group; do
		if grep -qa "$word" h1.capture; then printf '%s ' "$word"; fi
	done
	lab down
}

test_a_capture_holds_no_plaintext() {
	seq -f 'Secret-content %g' 20000 >Secret-name
	assert_eq "$(plaintext_seen --open)" "Secret-content Secret-name Secret-group "
	assert_eq "$(plaintext_seen)" ""
}

# intrude HOW CAPTURE TYPE...
intrude() {
	assert_ge "$(lab exec evil "$intruder" "$1" "$2.capture" "${@:3}")" 1 "packets for: $*"
}

test_forged_and_replayed_packets_change_no_byte_of_a_transfer() {
	local how

	{ star 2 loss=3% && printf '%s\n' 'host evil' 'link evil r1'; } | lab_up
	random_file file 30M
	start_recording src
	start_recording h1
	start_receivers h1 h2
	start_sender file --min-receivers 2 --rate 40mbit
	wait_until 20 has_recorded src 3000000
	for how in forge strip replay; do
		intrude "$how" src odata announce join
		intrude "$how" h1 join join_ack nack report
	done
	intrude recast h1 join leave
	intrude recast src odata rdata
	finish_sender
	finish_receivers file h1 h2
	assert_eq "$(result src '.receivers | length')" 2
	assert_eq "$(status r1 '.counters | [.control_forged, .control_replayed, .control_wrong_key] | min > 0')" true
}

test_a_recorded_transfer_is_not_taken_for_a_new_one() {
	{ star 1 && printf '%s\n' 'host evil' 'link evil r1'; } | lab_up
	lab exec h1 sysctl -qw net.ipv4.ip_local_port_range='40000 40000'
	random_file file 1000
	start_recording h1
	deliver file h1
	cp h1.capture old.capture
	rm -r out
	random_file file 1000
	start_receivers h1
	wait_until 5 status_is r1 '.groups[0].children | length == 1'
	intrude replay old join_ack announce odata
	intrude replay old announce odata
	send file --min-receivers 1
	finish_receivers file h1
}

test_forged_and_replayed_registrations_and_migrations_change_nothing() {
	local how name entries

	content_lab r1 --set migration_period=100ms <<-END
		node r1 placement=none
		node r0
		node e store=600KiB migration_period=2s
		host pub
		host h1
		host evil
		link e r1
		link r0 r1
		link pub r0
		link e h1
		link evil r1
	END
	start_recording e
	start_recording pub
	for name in a b n; do
		random_file "$name" 512K
		publish "$name" "$name"
	done
	for _ in {1..30}; do
		for name in a a b b; do
			fetch "$name" h1 "$name"
		done
		! status_is e '.counters.migrations_out > 0' || break
	done
	random_file n 512K
	publish n
	await_registration r0 r1 e
	entries=$(status r1 '[.directory_entries, .counters.migrations_in]')
	for how in forge strip replay; do
		intrude "$how" e migrate
		intrude "$how" e directory open pull
		intrude "$how" pub name opened block
	done
	assert_eq "$(status r1 '[.directory_entries, .counters.migrations_in]')" "$entries"
	assert_ge "$(status r1 .counters.control_replayed)" 2
	fetch n h1
}

reload() {
	local before

	before=$(status "$1" '.counters | .reloads + .reloads_refused')
	kill -HUP "$(lab pid "$1")"
	wait_until 5 status_is "$1" ".counters | .reloads + .reloads_refused > $before"
}

test_keys_are_rotated_under_a_running_transfer() {
	local step key node

	two_edges | sed 's/pub/src/' | lab_up
	key=$(lab_key)
	cp "$key" old
	random_file file 1M
	publish file n src
	start_stream h1
	flows r2
	for step in add promote; do
		nearcast keygen "$key" "--$step"
		for node in r0 r1 r2 r3; do
			kill -HUP "$(lab pid "$node")"
			wait_until 5 status_is "$node" '.keys | length == 2'
		done
	done
	start_receivers h3
	flows r3
	end_stream h1 h3
	nearcast keygen "$key" --retire
	for node in r0 r1 r2 r3; do
		reload "$node"
	done
	fetch file h2
	assert_status 1 lab exec h2 nearcast ls --key-file old
	assert_contains "$output" "wrong key"
}

test_sighup_takes_a_good_configuration_and_keeps_the_old_over_a_bad() {
	local config

	star 1 | lab_up
	config=$(dirname "$(lab_key)")/r1.conf
	printf '%s\n' 'allocation = aarm' 'cache = 8MiB' >>"$config"
	reload r1
	assert_eq "$(status r1 .cache.allocation)" '"aarm"'
	assert_contains "$(lab log r1)" "a restart is needed for cache"
	sed -i 's/aarm/equal/; s/8MiB/lots/' "$config"
	reload r1
	assert_eq "$(status r1 .cache.allocation)" '"aarm"'
	assert_contains "$(lab log r1)" "keeping the old configuration"
	random_file file 100K
	deliver file h1
}

test_a_host_with_only_the_second_key_publishes_and_gets() {
	nearcast keygen both
	nearcast keygen both --add
	tail -n 1 both >second
	star 1 '' "key_file=$PWD/both" | lab_up
	random_file file 3M
	lab exec src nearcast publish n file --key-file second --timeout 5
	lab exec h1 nearcast get n -o - --key-file second | cmp - file
	lab exec h1 nearcast unpublish n --key-file second
}

test_the_daemon_keeps_four_capabilities_and_its_workers_none() {
	local pid

	star 1 | lab_up
	pid=$(lab pid r1)
	assert_eq "$(awk '/^CapPrm/ { print $2 }' "/proc/$pid/task/"*/status | sort | xargs)" \
		"0000000000000000 0000000000000000 0000008000007000"
	assert_eq "$(awk '/^NoNewPrivs/ { print $2 }' "/proc/$pid/status")" 1
}

run_tests "$@"
