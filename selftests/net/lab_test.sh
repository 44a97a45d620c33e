#!/bin/bash
# The lab itself: topologies, routes, impairments and cleaning up.
# shellcheck source=selftests/net/lib.sh
source "$(dirname "$0")/lib.sh"

# pair [KEY=VALUE...]: hosts a and b on one link.
pair() {
	printf 'host a\nhost b\nlink a b %s\n' "$*" | lab_up
}

# reaches FROM ADDRESS [PING_FLAG...]
reaches() {
	lab exec "$1" ping -c 1 -W 2 "${@:3}" "$2" >/dev/null
}

reaches_dual_stack() {
	reaches "$1" "$(lab addr "$2")"
	reaches "$1" "$(lab addr "$2" -6)"
}

rtt_us() {
	lab exec "$1" ping -c 2 -i 0.01 -q "$(lab addr "$2")" | awk -F '[=/]' '/^rtt/ { print int($5 * 1000) }'
}

# send_datagrams FROM ADDRESS PORT COUNT FORMAT: each is printf's FORMAT of its number.
send_datagrams() {
	# shellcheck disable=SC2016
	lab exec "$1" bash -c 'for ((i = 1; i <= $3; i++)); do printf "$4" "$i" >"/dev/udp/$1/$2"; done' \
		- "${@:2}"
}

is_listening() {
	[[ $(lab exec "$1" ss -Hltun "sport = $2") ]]
}

# collect MEMBER PORT FILE: appends the datagrams that arrive to FILE.
collect() {
	lab exec "$1" socat -u "UDP6-RECV:$2,rcvbuf=4000000" "CREATE:$3" &
	wait_until 5 is_listening "$1" "$2"
}

has_bytes() {
	[[ $(wc -c <"$1") -ge $2 ]]
}

copy_by_tcp() {
	random_file sent 1M
	lab exec "$2" socat -u TCP6-LISTEN:5000,reuseaddr CREATE:received &
	wait_until 5 is_listening "$2" 5000
	lab exec "$1" socat -u OPEN:sent "TCP:$(lab addr "$2"):5000"
	wait $!
	assert_same sent received
}

# Puts a daemon in nearcastd's place that shows its configuration, and refuses the key "bad".
use_plain_daemon() {
	mkdir bin
	ln -s "$NEARCAST_BIN"/nearcast{,-link} bin/
	cat >bin/nearcastd <<-'END'
		#!/bin/sh
		cat "$2" >&2
		if grep -q ^bad "$2"; then echo "unknown key bad" >&2; exit 2; fi
		grep -q ^mute "$2" || echo "now ready" >&2
		exec sleep 60
	END
	chmod +x bin/nearcastd
	NEARCAST_BIN=$PWD/bin
}

assert_nothing_left() {
	assert_eq "$(find /run/netns /run/nearcast-lab -maxdepth 1 \
		\( -name "nearcast.$NEARCAST_LAB.*" -o -name "$NEARCAST_LAB" \) 2>/dev/null)" '' leftovers
	assert_status 1 grep -E "[/.]${NEARCAST_LAB}[/.]" /proc/self/mountinfo
}

# assert_refused LINE MESSAGE TOPOLOGY [FLAG...]
assert_refused() {
	printf '%b' "$3" >bad.topo
	assert_status 2 lab up bad.topo "${@:4}"
	assert_contains "$output" "bad.topo:$1: $2"
}

test_topologies_read_the_same_however_they_are_saved() {
	local plain=$'host a users=2\nnode r cache=1MiB\nlink a r rate=5mbit delay=1ms' file

	printf '\xef\xbb\xbfHOST\ta Users=2 # \xe9\r\n\r\nNode r CACHE=1MiB\r\n%s' \
		'Link a r RATE = 5 Mbit delay=1MS' >windows
	iconv -t UTF-16 <<<"$plain" >utf16
	tr '\n' '\r' <<<"$plain" >mac
	for file in windows utf16 mac; do
		assert_eq "$(lab check "$file")" "$plain" "$file"
	done
	for file in "$root"/scripts/topologies/*.topo; do
		lab check "$file" >/dev/null
	done
}

test_mistakes_are_named_before_anything_is_made() {
	local two='host a\nhost b\n' ring='link a b\nlink b c\nlink c a'

	assert_refused 1 "unknown statement 'hots'" 'hots a'
	assert_refused 2 'a is already declared on line 1' 'host a\nnode a'
	assert_refused 1 "unknown key 'cache'" 'host a cache=1'
	assert_refused 3 "unknown member 'c'" "${two}link a c"
	assert_refused 3 'a is linked to itself' "${two}link a a"
	assert_refused 4 'b and a are already linked' "${two}link a b\nlink b a"
	assert_refused 3 'loss=101%: expected' "${two}link a b loss=101%"
	assert_refused 3 'burst=0: expected' "${two}link a b burst=0"
	assert_refused 3 'corrupt=2: expected' "${two}link a b corrupt=2"
	assert_refused 3 'delay=10: expected' "${two}link a b delay=10"
	assert_refused 3 'mtu=9000: expected' "${two}link a b loss=1% mtu=9000"
	assert_refused 5 'host a already has its one link' "${two}host c\nlink a b\nlink a c"
	assert_refused 3 'c is not connected to a' "${two}host c\nhost d\nlink a b\nlink c d"
	assert_refused 2 'resolver=x: expected' 'host a\nnode b resolver=x\nlink a b'
	assert_refused 6 'link c a closes a loop' "switch a\nswitch b\nswitch c\n$ring"
	assert_refused 6 'link c a closes a loop' "node a\nnode b\nrouter c\n$ring" --bridged
	assert_refused 3 'c has no link' "${two}host c\nlink a b"
	assert_refused 1 'the topology is empty' '# nothing'
	assert_refused 2003 'too many links' "switch s\n$(seq -f 'host h%g' 1001)\n$(seq -f 'link s h%g' 1001)"
	assert_refused 1 'this is not a text file' 'host a\0\0\0'
	assert_refused 3 "mtu=a[\$(>ran)]: expected" "${two}link a b mtu=a[\$(>ran)]"
	[[ ! -e ran ]]
	assert_status 2 env NEARCAST_LAB=../x lab down
	assert_nothing_left
}

test_every_address_is_reachable_and_tcp_crosses_every_kind_of_link() {
	local far=a-host-with-a-very-long-name from address addresses

	lab_up <<-END
		host a
		host $far
		router r1
		router r2
		switch s1
		switch s2
		link a r1 mtu=3498 delay=100us
		link r1 s1 loss=0.1%
		link s1 s2
		link s2 r2 rate=500mbit
		link r2 $far
	END
	addresses=$(for from in a r1 r2 "$far"; do
		lab exec "$from" ip -json address show scope global | jq -r '.[].addr_info[].local // empty'
	done)
	assert_eq "$(wc -l <<<"$addresses")" 12 addresses
	copy_by_tcp a "$far"
	lab link r1 s1 loss=0
	for from in a r1 r2 "$far"; do
		for address in $addresses; do
			reaches "$from" "$address"
		done
	done
	reaches a "$(lab addr r1)" -M 'do' -s 3470
}

test_routes_are_symmetric_and_go_round_a_dead_link() {
	lab_up <<-END
		router a
		router b
		router c
		router d
		link a b
		link c d
		link b d
		link a c
	END
	assert_contains "$(lab exec a ip route get "$(lab addr d)")" "dev $(lab iface a b)"
	assert_contains "$(lab exec d ip route get "$(lab addr a)")" "dev $(lab iface d b)"
	lab link a b down
	assert_contains "$(lab exec a ip link show "$(lab iface a b)")" NO-CARRIER
	assert_contains "$(lab exec b ip link show "$(lab iface b a)")" NO-CARRIER
	reaches_dual_stack a b
	lab link c d down
	assert_status 2 reaches a "$(lab addr b)"
	lab link a b up
	reaches_dual_stack c d
}

test_exec_becomes_the_command() {
	pair
	assert_eq "$(echo hello | lab exec a cat)" hello
	assert_status 7 lab exec a sh -c 'exit 7'
	lab exec a sh -c 'echo $$' >pid &
	wait $!
	assert_eq "$(<pid)" $! "process ID"
	assert_eq "$(lab exec a ls /sys/class/net | xargs)" 'eth0 lo'
	assert_status 2 lab exec nobody true
}

# Sends 1000 numbered datagrams from a to b, and prints the numbers as they arrive.
cross_link() {
	collect b 9000 got >/dev/null 2>&1
	send_datagrams a "$(lab addr b)" 9000 1000 '%04d,'
	wait_until 5 has_bytes got "$(link_stat a b '5 * (1000 - .dropped_loss + .duplicated)')"
	tr , '\n' <got
}

# arrivals SEED: the numbers of the datagrams that survive 20% loss, some of them twice.
arrivals() {
	printf 'host a\nhost b\nlink a b loss=20%% duplicate=5%%\n' | lab_up --seed "$1"
	cross_link | sort
	assert_between "$(link_stat a b .dropped_loss)" 150 250 losses
	lab down
}

test_loss_follows_the_seed() {
	arrivals 1 >first
	arrivals 1 >again
	arrivals 2 >other
	assert_same first again
	assert_status 1 cmp first other
}

test_bursts_lengthen_the_runs_of_losses_and_keep_their_rate() {
	local lost runs

	pair loss=30% burst=6
	cross_link | sort >numbers
	read -r lost runs < <(echo 1001 | cat numbers - |
		awk '$1 > last + 1 { lost += $1 - last - 1; runs++ } { last = $1 } END { print lost, runs }')
	assert_eq "$(link_stat a b '[.dropped_loss, .loss_bursts] | @sh')" "\"$lost $runs\""
	assert_between "$lost" 220 380 losses
	assert_between $((10 * lost / runs)) 45 75 "ten times the mean run"
}

test_reordering_and_duplicates_lose_nothing() {
	pair reorder=10%
	lab link a b duplicate=20%
	cross_link >numbers
	assert_eq "$(sort -u numbers | wc -l)" 1000 "different datagrams"
	assert_eq "$(sort numbers | uniq -d | wc -l)" "$(link_stat a b .duplicated)" duplicates
	assert_between "$(link_stat a b .duplicated)" 150 250 duplicates
	assert_between "$(link_stat a b .reordered)" 60 140 "frames held back"
	assert_ge "$(awk '$1 < most { late++ } $1 > most { most = $1 } END { print late }' numbers)" 30 \
		"datagrams that were overtaken"
	wait_until 5 link_stat_is a b '.held == 0'
}

# The receiving kernel drops a datagram whose checksum is wrong.
test_corruption_flips_a_bit_of_the_payload_and_keeps_the_checksum() {
	local odata other_version family

	printf -v odata '\\xca\\x01\\x01%053d%%.0s%044d' 0 0
	other_version=${odata/x01/x7f}
	pair corrupt=50%
	collect b 9001 got
	collect b 9000 other
	for family in -4 -6; do
		send_datagrams a "$(lab addr b $family)" 9001 100 "$odata"
		send_datagrams a "$(lab addr b $family)" 9000 100 "$other_version"
	done
	wait_until 5 has_bytes got 20000
	wait_until 5 has_bytes other 20000
	assert_between "$(link_stat a b .corrupted)" 70 130 "corrupted datagrams"
	for _ in {1..200}; do printf '\xca\x01\x01%097d' 0; done >sent
	assert_eq "$(tr '\177' '\1' <other | cksum)" "$(cksum <sent)" "datagrams of another version"
	assert_status 1 cmp -l got sent
	assert_eq "$(wc -l <<<"$output")" "$(link_stat a b .corrupted)" "changed bytes"
	assert_eq "$(awk '($1 - 1) % 100 < 56' <<<"$output")" '' "changes to headers"
}

test_total_loss_one_way_spares_address_resolution() {
	pair loss=0
	lab link a b loss=100% --one-way
	collect a 9000 got
	send_datagrams b "$(lab addr a)" 9000 1 %d
	send_datagrams b "$(lab addr a -6)" 9000 1 %d
	wait_until 5 has_bytes got 2
	assert_status 1 reaches a "$(lab addr b)" -W 0.1
	assert_eq "$(link_stat a b .dropped_loss)" 1
}

test_a_bare_link_takes_a_delay_and_keeps_its_identity() {
	local before

	pair mtu=2000
	reaches_dual_stack a b
	assert_ge "$(link_stat a b .packets)" 2
	before=$(lab exec b ip -json address show eth0 | jq -c '.[] | [.mtu, .address, .addr_info[].local]')
	lab link a b delay=20ms
	assert_ge "$(rtt_us a b)" 40000 "round trip"
	assert_eq "$(lab exec b ip -json address show eth0 |
		jq -c '.[] | [.mtu, .address, .addr_info[].local]')" "$before"
	assert_status 2 lab link a b loss=100% rate=fast
	assert_contains "$output" rate=fast
	reaches_dual_stack a b
}

test_rate_takes_its_time() {
	pair rate=1mbit
	# 1250 bytes on the wire are 10 ms in each direction.
	assert_ge "$(lab exec a ping -c 1 -s 1208 "$(lab addr b)" |
		awk -F '[=/]' '/^rtt/ { print int($5 * 1000) }')" 20000 "round trip"
}

test_a_full_queue_drops_its_tail_and_drains_at_a_new_rate() {
	pair queue=20
	reaches_dual_stack a b
	collect b 9000 got
	lab link a b rate=1bit --one-way
	send_datagrams a "$(lab addr b)" 9000 50 '%04d,'
	wait_until 5 link_stat_is a b '.dropped_queue >= 30'
	lab link a b rate=10mbit
	wait_until 5 link_stat_is a b '.held == 0'
	# Neighbour discovery may have taken a place or two.
	assert_between "$(link_stat a b .dropped_queue)" 30 33 "tail drops"
	wait_until 5 has_bytes got $((5 * (50 - $(link_stat a b .dropped_queue))))
	assert_contains "$(printf '%04d,' {1..20})" "$(<got)"
}

test_lifting_a_delay_reorders_nothing() {
	pair loss=0
	reaches_dual_stack a b
	collect b 9000 got
	lab link a b delay=700ms
	send_datagrams a "$(lab addr b)" 9000 100 'a%03d'
	lab link a b delay=0
	send_datagrams a "$(lab addr b)" 9000 100 'b%03d'
	wait_until 5 has_bytes got 800
	assert_eq "$(<got)" "$(printf 'a%03d' {1..100} && printf 'b%03d' {1..100})"
}

test_drop_rules_take_exactly_the_datagrams_named() {
	local odata='\xca\x01\x01' nack='\xca\x01\x03'

	pair
	lab link a b drop=odata skip=2 count=2 drop=NACK count=all
	reaches_dual_stack a b
	collect b 7390 got
	send_datagrams a "$(lab addr b)" 7390 5 "${odata}o%d"
	send_datagrams a "$(lab addr b -6)" 7390 3 "${nack}n%d"
	send_datagrams a "$(lab addr b)" 7391 1 "${nack}x%d"
	send_datagrams a "$(lab addr b)" 7391 1 '\xca\x7f\x03v%d'
	send_datagrams a "$(lab addr b)" 7391 1 '\xcb\x01\x03w%d'
	send_datagrams b "$(lab addr a)" 7390 1 "${nack}x%d"
	lab link a b drop=none
	send_datagrams a "$(lab addr b -6)" 7390 1 "${nack}m%d"
	wait_until 5 has_bytes got 20
	assert_eq "$(tr -cd 'a-z0-9' <got)" o1o2o5m1
	assert_eq "$(link_stat a b '[.types.odata, .types.nack, .dropped_types.nack, .dropped_rule] | @sh')" \
		'"5 5 4 6"'
	# A frame of five bytes of UDP payload has 47 bytes over IPv4, and 67 over IPv6.
	assert_eq "$(link_stat a b '.type_bytes | [.odata, .nack, .rdata] | @sh')" \
		"\"$((5 * 47)) $((47 + 4 * 67)) 0\""
	assert_eq "$(link_stat b a .dropped_rule)" 0
	assert_eq "$(lab stats | jq -sc 'map([.from, .to, .dropped_rule])')" '[["a","b",6],["b","a",0]]'
	assert_status 2 lab link a b drop=nak
}

test_a_bridged_lab_carries_ip_multicast() {
	lab_up --bridged <<-END
		host a
		node r1
		router r2
		host b
		link a r1
		link r1 r2 delay=1ms
		link r2 b loss=0
	END
	lab exec b socat -u UDP4-RECV:9000,ip-add-membership=239.1.2.3:eth0 CREATE:got &
	wait_until 5 is_listening b 9000
	send_datagrams a 239.1.2.3 9000 3 %d
	wait_until 5 has_bytes got 3
	lab link a r1 loss=0
	copy_by_tcp a b
}

test_nodes_get_their_configuration_and_can_be_restarted() {
	local pid

	use_plain_daemon
	# Through a pipe, which stays open if a daemon inherits it.
	lab_up --ipv6 --set cache=1M --set mode=generic 2>&1 <<-END | cat
		node r1
		node r2 Cache=2M
		host h
		link r1 r2
		link r2 h
	END
	assert_eq "$(lab log r2)" "interfaces = eth0 eth1
resolver = $(lab addr r1 -6)
pin_dir = $(lab maps r2)
store_dir = /run/nearcast-lab/$NEARCAST_LAB/store/r2
neighbours = $(lab addr r1 -6)
key_file = $(lab exec h printenv NEARCAST_KEY_FILE)
cache = 2M
mode = generic
now ready"
	assert_eq "$(lab exec h stat -f -c %T "$(dirname "$(lab maps r2)")")" bpf_fs
	assert_contains "$(lab exec r2 ip address show "$(lab iface r2 h)")" \
		"inet6 $(lab exec h printenv NEARCAST_NODE)/"
	pid=$(lab pid r1)
	assert_status 1 lab start r1
	lab kill r1
	assert_status 1 lab pid r1
	lab start r1
	[[ $(lab pid r1) != "$pid" ]]
}

test_a_member_runs_the_programs_that_it_is_given() {
	local name

	use_plain_daemon
	for name in first 'the second'; do
		mkdir "$name"
		printf '#!/bin/sh\necho %s\n' "$name" >"$name/nearcast"
		printf '#!/bin/sh\necho %s is ready\nexec sleep 100\n' "$name" >"$name/nearcastd"
		chmod +x "$name"/*
	done
	printf 'node r1\nnode r2\nlink r1 r2\n' >two.topo
	assert_status 2 lab up two.topo --use r3=first
	assert_contains "$output" "no member 'r3'"
	assert_nothing_left

	lab up two.topo --use r1=first
	assert_eq "$(lab log r1), $(lab exec r1 nearcast)" 'first is ready, first'
	assert_contains "$(lab log r2)" 'now ready'
	assert_contains "$(lab exec r2 nearcast --version)" 'nearcast '
	assert_status 2 lab use r1 .
	assert_contains "$output" 'expected a folder with nearcast and nearcastd'
	lab use r1 'the second'
	lab kill r1
	lab start r1
	assert_eq "$(lab log r1 | tail -n 1), $(lab exec r1 nearcast)" 'the second is ready, the second'
}

test_a_failed_or_interrupted_up_leaves_nothing() {
	use_plain_daemon
	printf 'node r1\nnode r2 bad=1\nlink r1 r2 delay=1ms\n' >bad.topo
	assert_status 1 lab up bad.topo
	assert_contains "$output" 'bad.topo:2: node r2'
	assert_contains "$output" 'unknown key bad'
	assert_nothing_left

	sed s/bad/mute/ bad.topo >mute.topo
	lab up mute.topo &
	wait_until 10 lab pid r2
	kill -TERM $!
	assert_exit $! 1
	assert_nothing_left
}

test_down_ends_its_own_lab_and_no_other() {
	local stopped

	pair delay=1ms
	NEARCAST_LAB=$NEARCAST_LAB-other pair
	assert_status 1 pair
	assert_contains "$output" 'already up'
	lab exec a sh -c ': >started; kill -STOP $$' &
	stopped=$!
	wait_until 5 test -e started
	lab down
	assert_exit "$stopped" 137
	assert_nothing_left
	lab down
	NEARCAST_LAB=$NEARCAST_LAB-other reaches_dual_stack a b
}

run_tests "$@"
