#!/bin/bash
# Multicast with Redis for the resolver.
# shellcheck source=selftests/net/transfers.sh
source "$(dirname "$0")/transfers.sh"
# shellcheck source=selftests/net/redis.sh
source "$(dirname "$0")/redis.sh"

# db is 10.0.1.1, and spare 10.0.2.1.
network() {
	lab_up "${redis_flags[@]}" "$@" <<-END
		host db
		host spare
		host src
		host h1
		host h2
		node r1 domain=west
		node r2 domain=east
		node r3 domain=east
		link db r1
		link spare r1
		link src r1
		link r1 r2
		link r2 r3
		link r2 h1
		link r3 h2
	END
}

test_files_arrive_before_and_after_the_server_restarts() {
	use_redis fd00:ca:0:1::1
	network --ipv6
	start_redis db
	await_registration r1 r2 r3
	assert_eq "$(status r2 '[.resolver_kind, .domain, .resolver_problem]')" '["redis","east",null]'
	random_file file 2M
	deliver file h1 h2
	assert_eq "$(status r1 .name_leases)" 0 "leases at the embedded resolver"

	kill_redis
	wait_until 5 resolver_is r2 resolver_problem "Connection refused"
	start_redis db
	random_file again 1M
	deliver again h1 h2
	assert_le "$(lab log r2 | grep -c Redis)" 6 "lines about Redis"
}

# The master's link goes down, so no connection to it is ever closed.
test_a_transfer_goes_on_through_a_failover_and_the_next_finds_its_tree() {
	use_sentinels 10.0.2.1
	network
	start_sentinels db spare
	await_registration r1 r2 r3
	random_file file 3M
	start_receivers h1
	start_sender file --min-receivers 1 --rate 8mbit
	wait_until 10 status_is r2 '.groups[0].odata_packets > 100'
	lab link db r1 down
	await_failover r1 r2 r3
	finish_sender
	finish_receivers file h1
	kill_redis 26379
	random_file again 1M
	deliver again h1 h2
}

tried_thrice() {
	[[ $(redis_cli src 6379 info errorstats) =~ WRONGPASS:count=([3-9]|[0-9]{2}) ]]
}

test_a_wrong_password_is_logged_once_and_shown_in_the_status() {
	use_redis 10.0.1.1
	echo wrong >redis.password
	star 1 | lab_up "${redis_flags[@]}"
	start_redis src
	wait_until 5 resolver_is r1 resolver_state denied
	wait_until 5 tried_thrice
	assert_eq "$(lab log r1 | grep -c 'Redis 10.0.1.1:6379: it refuses the password')" 1 "lines"
}

test_check_and_doctor_find_what_would_stop_the_daemon() {
	local line

	for line in 'redis = 10.0.0.1, 10.0.0.2' 'redis = 10.0.0.1:x' 'redis_master = m' \
		$'redis = 10.0.0.1\nredis_password_file = missing'; do
		printf 'interfaces = eth0\nopen = yes\n%s\n' "$line" >node.conf
		assert_status 2 nearcastd --config node.conf --check
		assert_contains "$output" redis
		assert_status 1 unshare --net nearcast doctor --config node.conf --json
		assert_eq "$(jq -c '.findings[0] | [.check, .level]' <<<"$output")" '["config","problem"]'
	done
}

test_an_enrs_in_a_topology_must_be_a_node() {
	assert_status 2 lab check - <<<$'host a\nnode b enrs=a\nlink a b'
	assert_contains "$output" "enrs=a: expected the name of a node"
}

run_tests "$@"
