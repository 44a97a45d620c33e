#!/bin/bash
# Nodes that have more than one address.
# shellcheck source=selftests/net/content.sh
source "$(dirname "$0")/content.sh"

origins() {
	lab exec "$1" nearcast ls --json | jq -r ".names[] | select(.name == \"$2\").origin"
}

# Each node's eth0 is on the management network. r1 reaches its own resolver over loopback.
nodes_go_by_their_addresses_on_interfaces() {
	[[ ${back_end-} != redis ]] || use_redis 10.0.1.1
	lab_up "${redis_flags[@]}" <<-END
		host db
		switch management
		node r1 interfaces=eth1,eth2 resolver=127.0.0.1
		node r2 interfaces=eth1,eth2
		host src
		host h1
		link db management
		link r1 management
		link r2 management
		link r1 r2
		link src r1
		link h1 r2
	END
	# The lab would route these two addresses over the shorter link.
	lab kill r2
	lab exec r1 ip route replace "$(lab addr r2)" dev eth0
	lab exec r2 ip route replace "$(lab addr r1)" dev eth0
	lab start r2
	[[ ${back_end-} != redis ]] || start_redis db
	await_registration r1 r2
	random_file file 1M
	deliver file h1
	start_receivers src
	lab exec h1 nearcast send g file --min-receivers 1 --timeout 20
	finish_receivers file src

	publish file one src
	publish file two h1
	assert_eq "$(origins h1 one) $(origins src two)" "10.0.2.1 10.0.2.2" "the origins"
	lab exec r2 ip address add 10.9.9.9/32 dev eth1
	lab exec r2 ip address del 10.0.2.2/24 dev eth1
	wait_until 10 has_origin src two 10.9.9.9
}

has_origin() {
	[[ $(origins "$1" "$2") == "$3" ]]
}

on_both_back_ends nodes_go_by_their_addresses_on_interfaces

# The kernel would never send from the address that the hosts ask.
# exchanges_stay_on ADDRESS/PREFIX
exchanges_stay_on() {
	local asked=${1%/*} host

	{
		printf '%s\n' 'node r1' 'switch rack' 'link r1 rack' 'host src' 'link src rack'
		printf 'host h%s\nlink h%s rack loss=2%%\n' 1 1 2 2 3 3
	} | lab_up
	lab exec r1 ip address add "$1" dev eth0 preferred_lft 0 "${@:2}"
	for host in src h1 h2 h3; do
		lab exec "$host" nft -f - <<-END
			table inet t {
				counter astray {}
				chain c {
					type filter hook prerouting priority 0
					ip saddr $(lab addr r1) udp sport 7390 counter name astray
					ip6 saddr $(lab addr r1 -6) udp sport 7390 counter name astray
				}
			}
		END
	done
	random_file file 2M
	receiver_flags+=(--node "$asked")
	start_receivers h1 h2 h3
	send file --min-receivers 3 --node "$asked"
	finish_receivers file h1 h2 h3
	lab exec src nearcast publish n file --node "$asked" --timeout 5
	fetch file h1
	lab exec h2 nearcast status --node "$asked"
	lab exec h2 nearcast unpublish n --node "$asked"
	for host in src h1 h2 h3; do
		assert_contains "$(lab exec "$host" nft list counter inet t astray)" "packets 0 " "$host"
	done
}

test_every_exchange_stays_on_the_address_that_the_host_asked() {
	exchanges_stay_on 10.0.1.200/24
}

test_the_same_over_ipv6() {
	exchanges_stay_on fd00:ca:0:1::200/64 nodad
}

run_tests "$@"
