#!/bin/bash
# Host names in a node's settings. The node r1 has a hosts file of its own, and its name server is
# on its own loopback.
# shellcheck source=selftests/net/content.sh
source "$(dirname "$0")/content.sh"

# hosts LINE...
hosts() {
	printf '%s\n' "$@" >hosts
}

# restart_r1 'KEY = VALUE'...
restart_r1() {
	local config=/run/nearcast-lab/$NEARCAST_LAB/r1.conf line

	echo 'hosts: files dns' >nsswitch.conf
	printf '%s\n' 'nameserver 127.0.0.1' 'options timeout:30 attempts:5' >resolv.conf
	mkdir bin
	ln -s "$NEARCAST_BIN/nearcast" bin
	cat >bin/nearcastd <<-END
		#!/bin/sh
		exec unshare --mount sh -ec '
			for file in hosts nsswitch.conf resolv.conf; do mount --bind "$PWD/\$file" /etc/\$file; done
			exec "\$@"' - "$NEARCAST_BIN/nearcastd" "\$@"
	END
	chmod +x bin/nearcastd
	for line; do
		sed -i "/^${line%% *} =/d" "$config"
		echo "$line" >>"$config"
	done
	lab use r1 bin
	lab kill r1
	lab start r1
}

two_resolvers() {
	printf '%s\n' 'node a' 'node b resolver=b' 'node r1' 'link a r1' 'link b r1' | lab_up
}

# registers_with ADDRESS
registers_with() {
	wait_until 20 resolver_is r1 resolver "$1"
	await_registration r1
}

test_a_node_starts_before_its_names_resolve() {
	two_resolvers
	hosts
	restart_r1 'resolver = far.test' 'enrs = near.test' 'neighbours = near.test, typo.test' \
		'address = self.test' 'metrics = self.test:9000' 'migration_period = 100ms'
	assert_eq "$(status r1 .resolver_problem)" "\"cannot resolve 'far.test'\""
	assert_eq "$(lab exec r1 ss -Hlnt)" "" "TCP listeners"
	wait_until 10 grep -q "neighbours: cannot resolve 'typo.test'" "/run/nearcast-lab/$NEARCAST_LAB/r1.log"
	assert_status 2 lab exec r1 bin/nearcastd --config "/run/nearcast-lab/$NEARCAST_LAB/r1.conf" --check
	assert_contains "$output" "resolver: cannot resolve 'far.test'"

	hosts "$(lab addr a) far.test" "$(lab addr b) near.test" '10.0.2.2 self.test'
	registers_with "$(lab addr a)"
	wait_until 10 status_is r1 '.domain_state == "registered" and .nit[0].load != null'
	wait_until 10 lab exec r1 curl -sfo metrics --noproxy '*' http://10.0.2.2:9000/metrics
	: >file
	publish file n r1
	assert_eq "$(lab exec a nearcast ls --json | jq -r '.names[0].origin')" 10.0.2.2
}

test_a_resolver_is_followed_to_its_new_address() {
	two_resolvers
	hosts "$(lab addr a) far.test"
	restart_r1 'resolver = far.test'
	registers_with "$(lab addr a)"
	: >file
	publish file n r1
	hosts "$(lab addr b) far.test"
	lab kill a
	registers_with "$(lab addr b)"
	lab exec b nearcast get n -o out
}

test_a_silent_name_server_holds_up_neither_a_reload_nor_the_end() {
	local pid thread

	two_resolvers
	hosts "$(lab addr a) far.test"
	restart_r1 'resolver = far.test'
	registers_with "$(lab addr a)"
	lab exec r1 socat -u UDP4-RECV:53,bind=127.0.0.1 CREATE:queries &
	wait_until 10 test -e queries
	hosts
	pid=$(lab pid r1)
	kill -HUP "$pid"
	wait_until 10 test -s queries
	assert_eq "$(status r1 '[.counters.reloads, .resolver_state]')" '[1,"registered"]'
	[[ $(lab log r1) != *"restart is needed"* ]] || fail "an unchanged name was taken for a new one"
	# The kernel lists threads by age, so the last is the one that waits for the name server.
	thread=$(find "/proc/$pid/task" -mindepth 1 -maxdepth 1 | tail -n 1)
	assert_eq "$(awk '/^CapPrm/ { print $2 }' "$thread/status")" 0000000000000000 "its capabilities"
	kill -TERM "$pid"
	wait_until 20 test ! -e "/proc/$pid/ns/net"
}

# The Sentinel calls its master "localhost", which is another host in the node's hosts file.
test_a_sentinel_and_the_master_that_it_names_are_followed() {
	use_redis 10.0.1.1
	printf '%s\n' 'host db' 'node r1' 'link db r1' | lab_up "${redis_flags[@]}"
	start_redis db
	spawn_redis db 26379 --sentinel <<-END
		sentinel resolve-hostnames yes
		sentinel announce-hostnames yes
		sentinel monitor nearcast localhost 6379 1
		sentinel auth-pass nearcast $redis_password
	END
	lab exec db ip address add 10.0.1.7/32 dev eth0
	hosts '10.0.1.7 sentinel.test localhost'
	restart_r1 'redis = sentinel.test' 'redis_master = nearcast'
	registers_with 10.0.1.7:6379
	hosts '10.0.1.1 sentinel.test localhost'
	lab exec db ip address del 10.0.1.7/32 dev eth0
	registers_with 10.0.1.1:6379
	wait_until 20 is_connected_to 10.0.1.1:26379
}

test_a_redis_server_is_followed() {
	use_redis 10.0.1.1
	printf '%s\n' 'host db' 'node r1' 'link db r1' | lab_up "${redis_flags[@]}"
	start_redis db
	hosts '127.0.0.1 db.test'
	restart_r1 'redis = db.test'
	wait_until 10 resolver_is r1 resolver_problem "Connection refused"
	hosts '10.0.1.1 db.test'
	registers_with 10.0.1.1:6379
}

is_connected_to() {
	[[ $(lab exec r1 ss -Hnt state established dst "$1") ]]
}

run_tests "$@"
