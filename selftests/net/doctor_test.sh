#!/bin/bash
# Each fault that `nearcast doctor` looks for is provoked and found, and its cure is tried.
# shellcheck source=selftests/net/transfers.sh
source "$(dirname "$0")/transfers.sh"

# examine MEMBER ARGUMENT...: with the command in $wrapper, if any, around it.
examine() {
	lab exec "$1" "${wrapper[@]}" nearcast doctor "${@:2}" --json >found.json || true
}

# finds LEVEL CHECK TEXT [CURE]
finds() {
	local found

	found=$(jq -c --arg level "$1" --arg check "$2" --arg text "$3" '[.findings[] |
		select(.level == $level and .check == $check and (.message | contains($text)))][0]' found.json)
	[[ $found != null ]] || fail "no $1 in $2 with '$3': $(jq -c '.findings[]' found.json)"
	cure=$(jq -r .fix <<<"$found")
	assert_contains "$cure" "${4-}" "the cure"
	[[ $1 != problem ]] || assert_eq "$(jq .ok found.json)" false
}

# cured MEMBER CHECK ARGUMENT...: after the last cure has been run there.
cured() {
	lab exec "$1" sh -c "$cure" >/dev/null
	examine "$1" "${@:3}"
	assert_eq "$(jq -c --arg check "$2" '[.findings[] | select(.check == $check).level] | unique' found.json)" \
		'["ok"]' "$2, after: $cure"
}

# write_config [LINE...]: for a node on h1.
write_config() {
	printf '%s\n' 'interfaces = eth0' "key_file = /run/nearcast-lab/$NEARCAST_LAB/key" 'store = 0' "$@" >node.conf
}

test_a_sound_host_and_node_pass_and_a_hosts_traps_are_found() {
	star 1 | lab_up
	assert_status 0 lab exec r1 nearcast doctor --config "/run/nearcast-lab/$NEARCAST_LAB/r1.conf"
	assert_contains "$output" "eth1: native XDP"
	assert_status 0 lab exec h1 nearcast doctor
	assert_contains "$output" "answers, with this key"

	lab exec h1 ethtool -K eth0 gro off
	assert_status 1 lab exec h1 nearcast doctor
	assert_contains "$output" "run: ethtool -K eth0 gro on"
	examine h1
	finds problem offloads "without GRO"
	cured h1 offloads
	lab exec h1 ethtool -K eth0 tx on >/dev/null
	examine h1
	finds warning offloads "checksum offload" "tx off"
	cured h1 offloads

	echo 212992 >small
	# shellcheck disable=SC2016
	wrapper=(sh -c 'mount --bind . /proc/sys/net/core && cp small rmem_max && cp small wmem_max && exec "$@"' -)
	examine h1
	finds warning buffers "rmem_max is 208" "sysctl -w net.core.rmem_max=4194304"
	finds warning buffers "wmem_max is 208" "sysctl -w net.core.wmem_max=4194304"
	wrapper=()
	lab exec h1 ip link set eth0 mtu 1000
	examine h1
	finds problem mtu "too small"
	cured h1 mtu
}

test_what_would_stop_a_node_is_found() {
	star 1 '' mode=generic | lab_up
	write_config
	examine h1 --config node.conf
	finds problem bpffs "/sys/fs/bpf/nearcast, is not on a bpffs" "mount -t bpf bpf /sys/fs/bpf"
	write_config "pin_dir = $(lab maps r1)-h1"
	assert_status 0 lab exec h1 nearcast doctor --config node.conf

	wrapper=(setarch --uname-2.6)
	examine h1 --config node.conf
	finds problem kernel "6.1 or later"
	wrapper=(prlimit --memlock=65536 setpriv --bounding-set "-bpf,-ipc_lock")
	examine h1 --config node.conf
	finds problem capabilities "lack cap_bpf"
	finds problem memlock "64.0 KiB" "ulimit -l"
	wrapper=()

	lab exec h1 ip link set eth0 mtu 9000
	examine h1 eth0
	finds warning mtu "too large" "mtu 3498"
	cured h1 mtu eth0
	lab exec h1 ip link add br0 type bridge
	examine h1 br0 eth7
	finds warning mode "only generic mode"
	finds problem interface "no interface 'eth7'"
	lab exec h1 ip link set eth0 xdpgeneric obj "$NEARCAST_BIN/../obj/selftests/bench/rig/baseline.bpf.o" program sink
	examine h1 eth0
	finds problem programs "another XDP program"
	cured h1 programs eth0
	write_config 'cahce = 1'
	examine h1 --config node.conf
	finds problem config "node.conf:4: unknown setting"
}

resolver_is() {
	status_is r1 ".resolver_state == \"$1\""
}

test_a_node_or_resolver_that_does_not_answer_is_found() {
	{ star 1 '' 'resolver=r2 mode=generic' && printf '%s\n' 'node r2 resolver=r2' 'link r2 r1'; } | lab_up
	wait_until 10 resolver_is registered
	examine r1 --node 127.0.0.1
	finds ok resolver "answers the node"
	finds warning mode "runs in generic mode"
	nearcast keygen other.key
	lab kill r2
	examine h1 --key-file other.key
	finds problem node "wrong key"
	examine h1 --node "$(lab addr r2)"
	finds problem node "nearcastd is not running there"
	wait_until 20 resolver_is silent
	examine h1
	finds problem resolver "does not answer the node"
}

test_an_open_node_without_its_af_xdp_sockets_is_found() {
	star 1 | lab_up --open
	lab kill r1
	lab exec r1 prlimit --memlock=65536 setpriv --bounding-set -ipc_lock \
		nearcastd --config "/run/nearcast-lab/$NEARCAST_LAB/r1.conf" 2>r1.log &
	wait_until 10 grep -q 'ready$' r1.log
	examine r1 --node 127.0.0.1
	finds warning node "lets anyone in" "nearcast keygen"
	finds warning queues "0 of 1 queues"
}

wrapper=()
run_tests "$@"
