#!/bin/bash
# publish, get, ls and unpublish, as their users see them.
# shellcheck source=selftests/net/content.sh
source "$(dirname "$0")/content.sh"

roots_bytes=8192 # in a store: a page for the root of each version

names() {
	lab exec "$1" nearcast ls --json | jq -c '[.names[].name]'
}

a_tree_arrives_through_three_nodes() {
	two_edges | content_lab r1
	mkdir -p tree/empty 'tree/a dir'
	random_file tree/big 5000000
	random_file $'tree/a dir/new\nline' 1000
	: >tree/nothing
	ln -s big tree/link
	publish tree
	fetch tree h1
	assert_eq "$(result h1 '[.bytes, .files]')" '[5001000,3]'
	assert_eq "$(stat -c '%a %y' out/h1/tree/big)" "$(stat -c '%a %y' tree/big)"
}

a_name_is_replaced_listed_and_withdrawn_from_anywhere() {
	two_edges | content_lab r1
	random_file first 10K
	random_file second 10K
	publish first
	publish first $'\e[31m"odd' h3
	assert_eq "$(names h1)" '["\u001b[31m\"odd","n"]'
	assert_contains "$(lab exec h1 nearcast ls)" '\x1b[31m"odd'

	publish second n h3
	fetch second h1
	wait_until 10 status_is r0 '.store.pinned_bytes == 0'
	lab exec h2 nearcast unpublish n
	assert_status 1 lab exec h1 nearcast get n -o gone
	assert_contains "$output" "unknown name 'n'"
	[[ ! -e gone ]] || fail "an unknown name made a folder"
	assert_status 1 lab exec h2 nearcast unpublish n
	assert_eq "$(names pub | jq length)" 1
	publish first
	fetch first h2
}

a_second_host_is_served_without_the_origin() {
	local before

	two_edges | sed '/^node r[123]/s/$/ enrs=r2 domain=west/' | content_lab r1
	random_file file 24M
	publish file
	fetch file h1
	await_replicas r1 13
	await_replicas r2 13
	before=$(link_stat r0 r1 .bytes)
	fetch file h3
	assert_le $(($(link_stat r0 r1 .bytes) - before)) $(((24 << 20) / 50)) "bytes from the origin"
	lab link r0 r1 down
	lab kill r3
	rm -r "$(store_of r3)"
	lab start r3
	await_registration r3
	fetch file h3
	assert_eq "$(result h3 .origin_bytes)" 0
}

on_both_back_ends a_tree_arrives_through_three_nodes \
	a_name_is_replaced_listed_and_withdrawn_from_anywhere a_second_host_is_served_without_the_origin

test_only_changed_blocks_travel() {
	one_node | content_lab r1
	whole_blocks_file file 20M
	publish file
	fetch file h1
	printf changed | dd of=file bs=1 seek=9000000 conv=notrunc status=none
	publish file
	assert_between "$(result pub .moved_bytes)" $((2 << 20)) $(((2 << 20) + 4096)) "bytes published"
	start_get h1
	finish_receivers file h1
	assert_eq "$(result h1 .reused_bytes)" $((18 << 20))
	assert_le "$(status r1 .store.pinned_bytes)" $(((20 << 20) + roots_bytes))
}

test_a_get_resumes() {
	one_node '' rate=100mbit | content_lab r1
	whole_blocks_file file 24M
	publish file
	start_get h1
	wait_until 20 link_stat_is r1 h1 '.bytes > 12000000'
	kill -KILL "${receiver_pid[h1]}"
	assert_exit "${receiver_pid[h1]}" 137
	[[ ! -e out/h1/file ]] || fail "a partial file has the final name"
	start_get h1
	finish_receivers file h1
	assert_ge "$(result h1 .reused_bytes)" $((2 << 20))
	assert_eq "$(ls -A out/h1)" file
}

test_a_file_goes_to_standard_output_in_order_over_loss_and_ipv6() {
	two_edges 'loss=5% delay=2ms mtu=1300' | content_lab r1 --ipv6
	random_file file 9M
	publish file
	lab exec h1 nearcast get n -o - | cmp - file
	await_replicas r1 6
}

test_a_smaller_mtu_beyond_plain_routers_is_found() {
	content_lab r1 <<-END
		node r1
		node r2
		router a
		router b
		host pub
		host h1
		link pub r1
		link r1 a
		link a b mtu=1280
		link b r2
		link r2 h1
	END
	random_file file 3M
	publish file
	fetch file h1
}

# The small link is between each host and its node, and between the nodes.
test_a_smaller_mtu_is_found_where_no_icmp_tells_of_it() {
	local router

	content_lab r1 <<-END
		node r1
		node r2
		router a
		router b
		host pub
		host h1
		link r1 a
		link h1 a
		link a b mtu=1280
		link b r2
		link b pub
	END
	for router in a b; do
		lab exec "$router" nft -f - <<-END
			table inet t {
				chain c { type filter hook output priority 0; icmp type destination-unreachable drop; }
			}
		END
	done
	random_file file 3M
	lab exec pub nearcast publish n file --node "$(lab addr r1)" --timeout 10
	lab exec h1 nearcast get n -o - --node "$(lab addr r2)" --timeout 10 | cmp - file
}

test_hosts_that_ask_together_share_one_fetch() {
	two_edges 'rate=100mbit delay=20ms' | content_lab r1
	random_file file 12M
	publish file
	start_get h1
	start_get h2
	start_get h3
	finish_receivers file h1 h2 h3
	assert_le "$(link_stat r0 r1 .bytes)" $(((12 << 20) * 5 / 4)) "bytes from the origin"
	assert_ge "$(status r2 .counters.block_requests_merged)" 1
}

test_many_hosts_share_little_memory() {
	local -a copies=()
	local i

	two_edges | content_lab r1 --set block_memory=16MiB
	random_file file 20M
	publish file
	for i in {1..20}; do
		lab exec "h$((i < 19 ? 1 : 3))" nearcast get n -o - --quiet --timeout 20 | cmp - file &
		copies+=($!)
	done
	for i in "${copies[@]}"; do
		assert_exit "$i" 0
	done
	assert_le "$(link_stat r0 r1 .bytes)" $(((20 << 20) * 5 / 4)) "bytes from the origin"
}

test_a_node_is_not_asked_far_ahead_of_a_slow_host() {
	content_lab r1 --set placement=none <<-END
		node r1
		node r2
		host pub
		host h1
		link pub r1
		link r1 r2
		link r2 h1 rate=30mbit
	END
	whole_blocks_file file 18M
	publish file
	fetch file h1
	assert_le "$(status r2 .counters.blocks_fetched)" 12 "fetches of 10 blocks"
}

test_a_tree_with_tables_and_many_small_files_arrives() {
	two_edges | content_lab r1
	mkdir -p tree/small tree/holes
	head -c 3000000 /dev/urandom | split --bytes 1000 --suffix-length 20 - tree/small/
	truncate --size 256K tree/holes/{1..1030}
	publish tree
	assert_le "$(result pub .moved_bytes)" 4000000 "bytes published"
	fetch tree h1
	assert_eq "$(result h1 .files)" 4030
}

test_an_interrupted_publish_changes_nothing_and_resumes() {
	local pid

	one_node | sed '/^link pub/s/$/ rate=20mbit/' | content_lab r1 --set store=24MiB
	whole_blocks_file old 10K
	whole_blocks_file file 16M
	publish old
	lab exec pub nearcast publish n file --quiet &
	pid=$!
	wait_until 20 holds r1 file
	kill -KILL "$pid"
	assert_exit "$pid" 137
	lab link pub r1 rate=0
	fetch old h1
	lab exec pub nearcast publish n file --json --quiet --timeout 4 >pub.json
	assert_le "$(result pub .moved_bytes)" $(((14 << 20) + 4096)) "bytes published"
	fetch file h1
	assert_eq "$(status r1 .store.pinned_bytes)" $(((16 << 20) + roots_bytes))
}

test_of_two_publishers_at_once_one_has_the_name() {
	local first=0 second=0 pid

	one_node | content_lab r1
	whole_blocks_file one 9M
	whole_blocks_file two 9M
	publish one &
	pid=$!
	publish two n h1 || second=$?
	wait "$pid" || first=$?
	lab exec h1 nearcast get n -o out --quiet
	assert_same out/* "$(ls out)"
	assert_eq "$([[ -e out/one ]] && echo "$first" || echo "$second")" 0 "the winner's status"
	assert_eq "$(status r1 '[.store.names, .store.pinned_bytes]')" "[1,$(((9 << 20) + roots_bytes))]"
}

test_many_names_are_listed_in_order() {
	local i

	one_node | content_lab r1
	: >file
	for i in {12..1}; do
		publish file "name-$i"
	done
	assert_eq "$(names h1)" "$(printf 'name-%s\n' {1..12} | LC_ALL=C sort | jq -Rsc 'split("\n")[:-1]')"
}

test_what_cannot_be_done_says_why() {
	local evicted

	one_node store=8MiB | content_lab r1
	whole_blocks_file small 3M
	whole_blocks_file large 6M
	publish large
	lab exec pub nearcast unpublish n
	publish small
	evicted=$(status r1 .counters.replicas_evicted)
	whole_blocks_file large 6M
	assert_status 1 lab exec pub nearcast publish other large
	assert_contains "$output" "no room"
	assert_eq "$(status r1 .counters.replicas_evicted)" "$evicted" "evictions by a refusal"
	assert_le "$(status r1 .store.pinned_bytes)" $(((3 << 20) + roots_bytes))
	fetch small h1
	assert_status 1 lab exec pub nearcast publish other missing
	assert_contains "$output" missing
	assert_status 1 lab exec pub nearcast publish other small --node "$(lab addr h1)"
	assert_contains "$output" "does not answer"
	assert_status 2 lab exec pub nearcast publish other
	assert_status 2 lab exec pub nearcast get '' -o out
	assert_status 2 lab exec pub nearcast get n
	assert_status 2 lab exec pub nearcast ls n m
	assert_status 2 lab exec pub nearcast unpublish
}

test_an_origin_that_cannot_be_reached_is_named() {
	two_edges | content_lab r1
	random_file file 10K
	publish file n h3
	lab kill r3
	assert_status 1 lab exec h1 nearcast get n -o out --timeout 3
	assert_contains "$output" "neither the origin, $(lab addr r3), nor a replica; check that nearcastd"
}

# backdate RECORD SECONDS: makes a store's record so old. Its version follows the hash and the name.
backdate() {
	local version

	version=$(printf %016x $(((EPOCHSECONDS - $2) * 1000000000)) | tr a-f A-F)
	{ head -c 160 "$1" | tail -c +33 && basenc -d --base16 <<<"$version" && tail -c +169 "$1"; } >rest
	sha256sum rest | cut -c 1-64 | tr a-f A-F | basenc -d --base16 | cat - rest >"$1"
}

test_a_withdrawal_ends_after_30_days_while_the_node_runs() {
	local name

	one_node | content_lab r1
	: >file
	for name in kept recent old; do
		publish file "$name"
		[[ $name == kept ]] || lab exec pub nearcast unpublish "$name"
	done
	lab kill r1
	record() { echo "$(store_of r1)/names/$(printf %s "$1" | sha256sum | cut -c 1-64)"; }
	backdate "$(record kept)" $((40 * 86400))
	backdate "$(record recent)" $((29 * 86400))
	backdate "$(record old)" $((30 * 86400 - 3))
	lab start r1
	wait_until 10 test ! -e "$(record old)"
	assert_eq "$(status r1 .store.names)" 2
	# Two names, the store itself, and the blocks that it has.
	wait_until 10 status_is r1 '.directory_entries == .store.replicas + 3'
}

test_a_node_without_a_store_fetches_but_cannot_publish() {
	two_edges | sed '/^node r[12]/s/$/ store=0/' | content_lab r1
	random_file file 5M
	publish file
	fetch file h1
	assert_eq "$(counter r1 open_taken)" 0
	assert_status 1 lab exec h1 nearcast publish other file
	assert_contains "$output" "no replica store"
}

test_a_fetch_goes_on_without_the_resolver() {
	two_edges rate=100mbit | sed '1i node names\nlink names r1' | content_lab names
	random_file file 40M
	publish file
	start_get h1
	wait_until 20 link_stat_is r0 r1 '.bytes > 3000000'
	lab kill names
	finish_receivers file h1
	lab start names
	wait_until 15 status_is names '.directory_entries >= 64'
	fetch file h3
	assert_le "$(result h3 .origin_bytes)" $(((2 << 20) + 4096))
}

test_a_resolver_that_has_just_restarted_calls_no_name_unknown() {
	two_edges | content_lab r1
	: >file
	publish file
	lab kill r1
	lab start r1
	fetch file h1
}

test_a_fetch_survives_a_sentinel_failover() {
	use_sentinels 10.0.2.1
	{
		printf '%s\n' 'host db' 'link db r1' 'host spare' 'link spare r1'
		two_edges rate=60mbit
	} | lab_up "${redis_flags[@]}"
	start_sentinels db spare
	await_registration r0 r1 r2 r3
	random_file file 40M
	publish file
	start_get h1
	wait_until 20 link_stat_is r0 r1 '.bytes > 3000000'
	kill_redis 6379
	finish_receivers file h1
	await_failover r0 r1 r2 r3
	fetch file h3
}

run_tests "$@"
