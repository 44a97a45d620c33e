#!/bin/bash
# Where replicas are put, which is asked, how they move, and what happens when they go bad.
# shellcheck source=selftests/net/content.sh
source "$(dirname "$0")/content.sh"

# Holders r1 and r2 are equally far from the edge, e. Both have "file", as origins of two names.
two_holders() {
	content_lab e --set placement=none "${@:3}" <<-END
		node e
		node r1
		node r2
		host pub
		host pub2
		host h1
		link pub r1
		link pub2 r2
		link e r1 $1
		link e r2 $2
		link e h1
	END
	publish file
	publish file copy pub2
	await_registration r1 r2
}

requests_to() {
	status "$1" .counters.block_requests
}

ers_shuns_a_congested_replica() {
	random_file file 96M
	two_holders 'rate=15mbit queue=100' loss=0
	fetch file h1
	assert_ge "$(requests_to r2)" $((4 * $(requests_to r1) + 1)) "requests to the free replica"
	assert_eq "$(bpftool -j map dump pinned "$(lab maps e)/nst" |
		jq -c '[.[].formatted.value.hops]')" '[1,1]' "hops in the pinned NST"
	# 1 MiB takes 559 ms at 15 Mbit/s, and a link's first burst saves little of that.
	assert_ge "$(status e '[.nst[].ms_per_mib] | max | floor')" 400 "the congested replica's pace"
	wait_until 5 status_is e '[.nst[].outstanding] == [0, 0]'
}

# A block takes r1 over 8 s, so it is killed in the middle of one.
a_dead_replica_costs_a_reselection() {
	local before

	whole_blocks_file file 12M
	two_holders 'rate=2mbit queue=20' rate=100mbit
	start_get h1
	wait_until 20 status_is r1 '.counters.block_packets_sent > 20'
	before=$(status e .counters.reselections)
	lab kill r1
	finish_receivers file h1
	assert_ge "$(status e .counters.reselections)" $((before + 1))
}

damage() {
	printf damage | dd of="$1" bs=1 seek=1000 conv=notrunc status=none
}

a_corrupt_replica_is_dropped_and_fetched_from_another() {
	two_edges | content_lab r1
	whole_blocks_file file 3M
	publish file
	fetch file h1
	await_replicas r1 3
	await_replicas r2 3
	damage "$(block_file r2 file)"
	damage "$(block_file r1 file)"
	fetch file h1
	assert_eq "$(result h1 .bad_blocks)" 1
	assert_eq "$(status r2 .counters.replicas_corrupt) $(status r1 .counters.replicas_corrupt)" "1 1"
	await_replicas r2 4
	cmp "$(block_file r2 file)" <(head -c 2M file)
}

# migration_lab SETTINGS, of the edge e. Its neighbour "busy" has room for two contents, "calm" for all.
migration_lab() {
	local name

	content_lab busy --set migration_period=300ms --set placement=lce <<-END
		node busy store=1100KiB migration_period=3s
		node r0
		node e $1
		node calm
		host pub
		host h1
		host h2
		link pub r0
		link r0 busy
		link busy e
		link e calm
		link e h1
		link calm h2
	END
	for name in hit unhit c d e f; do
		random_file "$name" 512K
		publish "$name" "$name"
	done
}

# Keeps e and "busy" replacing, and says whether e has heard so.
only_calm_is_idle() {
	local name

	for name in c d e f; do
		fetch "$name" h1 "$name"
	done
	status_is e '.store.load > 0 and .nit[0].load > 0 and .nit[1].load == 0'
}

a_replica_that_was_hit_migrates() {
	local served name

	migration_lab 'store=1100KiB migration_period=3s'
	wait_until 60 only_calm_is_idle
	fetch unhit h1 unhit
	fetch hit h1 hit
	fetch hit h1 hit
	for name in c d e f; do
		fetch "$name" h1 "$name"
	done
	wait_until 10 holds calm hit
	! holds e hit || fail "e still has the replica"
	! holds calm unhit || fail "a replica that was never hit has migrated"
	await_registration calm
	served=$(status calm .counters.block_hits)
	fetch hit h1 hit
	assert_ge "$(status calm .counters.block_hits)" $((served + 1)) "hits at the neighbour"
	assert_le "$(result h1 .origin_bytes)" 4096
}

a_late_receiver_completes_from_replicas() {
	two_edges | sed 's/pub/src/' | content_lab r1
	random_file file 64M
	start_receivers h1
	start_sender file --min-receivers 1 --rate 150mbit
	wait_until 30 counter_reaches r0 odata_forwarded $(((32 << 20) / 1396))
	start_receivers h3
	finish_sender
	finish_receivers file h1 h3
	assert_le "$(link_stat src r0 .bytes)" $(((64 << 20) * 115 / 100)) "bytes from the sender"
	assert_ge "$(result h3 .moved_bytes)" $((28 << 20)) "bytes from replicas"
	assert_eq "$(status r0 '[.counters.blocks_corrupt, .store.pinned_bytes]')" '[0,0]'
}

on_both_back_ends ers_shuns_a_congested_replica a_dead_replica_costs_a_reselection \
	a_corrupt_replica_is_dropped_and_fetched_from_another a_replica_that_was_hit_migrates \
	a_late_receiver_completes_from_replicas

test_a_damaged_pushed_block_is_fetched_from_the_sender() {
	star 2 | lab_up
	whole_blocks_file file 30M
	start_receivers h1
	start_sender file --min-receivers 1 --rate 60mbit
	await_replicas r1 4
	damage "$(block_file r1 file)"
	start_receivers h2
	finish_sender
	finish_receivers file h1 h2
	assert_eq "$(status r1 .counters.replicas_corrupt)" 1
}

test_pushed_blocks_are_replicas_that_publish_and_get_use() {
	two_edges | sed 's/pub/src/' | content_lab r1 --set keep_multicast=all --set admission=lce
	random_file file 16M
	start_receivers h1
	send file --min-receivers 1 --rate 100mbit
	finish_receivers file h1
	wait_until 20 status_is r2 '.groups == []'
	await_registration r0 r2
	assert_ge "$(status r2 .store.used_bytes)" $((16 << 20)) "bytes kept after the transfer"
	publish file n src
	assert_le "$(result src .moved_bytes)" 4096 "bytes that were published"
	fetch file h2
	assert_le "$(result h2 .origin_bytes)" 4096 "bytes from the origin"
	assert_le "$(status r2 .counters.blocks_fetched)" 1 "blocks that the edge fetched"
}

test_a_publication_that_follows_its_push_moves_only_the_roots() {
	star 1 | content_lab r1
	random_file file 8M
	start_receivers h1
	send file --min-receivers 1 --publish n --rate 100mbit
	finish_receivers file h1
	assert_le "$(status r1 .counters.blocks_fetched)" 2
	assert_ge "$(status r1 .store.pinned_bytes)" $((8 << 20))
}

# strace holds the daemon in the sync of a second name.
test_a_sync_holds_up_no_read() {
	local tracer publisher

	one_node | content_lab r1
	random_file file 4M
	publish file
	strace -f -o trace -p "$(lab pid r1)" -e trace=syncfs -e inject=syncfs:delay_enter=600s 2>tracer.err &
	tracer=$!
	wait_until 5 grep -q attached tracer.err
	publish file second &
	publisher=$!
	wait_until 10 grep -q syncfs trace
	fetch file h1
	assert_eq "$(status r1 .store.names)" 1 "names, during the sync"
	kill "$tracer"
	wait "$publisher"
}

# Prints the nodes that keep a copy, on a line of the origin r0, then r1, r2 and the edge r3.
keepers() {
	local node

	content_lab r1 --set "placement=$1" "${@:2}" <<-END >&2
		node r1
		node r0
		node r2 centrality=9
		node r3
		host pub
		host h1
		link pub r0
		link r0 r1
		link r1 r2
		link r2 r3
		link r3 h1
	END
	publish file
	fetch file h1
	for node in r1 r2 r3; do
		wait_until 5 status_is "$node" '.store.replicas == .counters.replicas_stored'
		! holds "$node" file || printf '%s ' "$node"
	done
	lab down
}

test_each_placement_chooses_its_nodes() {
	random_file file 300K
	assert_eq "$(keepers lce)" "r1 r2 r3 "
	assert_eq "$(keepers lcd)" "r1 "
	assert_eq "$(keepers cl4m)" "r2 "
	assert_eq "$(keepers prob --set placement_probability=0)" ""
	assert_eq "$(keepers plabc)" "r3 "
	assert_eq "$(keepers random | wc -w)" 1
}

test_a_passing_block_is_copied_as_it_is_routed() {
	two_edges | content_lab r1
	whole_blocks_file file 4M
	publish file
	fetch file h1
	await_replicas r1 3
	assert_ge "$(counter r1 block_tapped)" $(((4 << 20) / 1396))
	assert_eq "$(status r1 '[.counters.blocks_copied, .counters.blocks_fetched]')" '[3,0]'
	assert_eq "$(status r2 '.nst[0].hops')" 2
	cmp "$(block_file r1 file)" <(head -c 2M file)
}

test_a_stopped_daemon_on_the_way_is_passed_by() {
	two_edges | content_lab r1 --set resolver=r0
	whole_blocks_file file 4M
	publish file
	kill -STOP "$(lab pid r1)"
	fetch file h1
}

test_a_store_outlives_a_crash() {
	two_edges | content_lab r1
	whole_blocks_file file 5M
	publish file
	fetch file h1
	await_replicas r2 4
	lab kill r0
	lab kill r2
	truncate -s 1000 "$(block_file r2 file)"
	damage "$(block_file r0 file)"
	lab start r0
	lab start r2
	assert_eq "$(status r0 '[.store.names, .store.replicas]')" '[1,5]' "names, and three blocks under two roots"
	await_registration r0 r2
	fetch file h2
	assert_eq "$(result h2 .bad_blocks)" 0
	publish file
	cmp "$(block_file r0 file)" <(head -c 2M file)
}

test_content_that_no_node_has_is_an_error() {
	one_node | content_lab r1
	whole_blocks_file file 3M
	publish file
	damage "$(block_file r1 file)"
	assert_status 1 lab exec h1 nearcast get n -o out
	assert_contains "$output" "no node has a good copy"
	[[ ! -e out/file ]] || fail "a file with a bad block has its name"
}

test_the_budget_holds_and_pinned_content_stays() {
	two_edges | sed '/^node r2/s/$/ store=9MiB/' | content_lab r1
	whole_blocks_file own 4M
	whole_blocks_file file 20M
	publish own own h2
	publish file
	fetch file h1
	await_replicas r2 14
	assert_le "$(find "$(store_of r2)/blocks" -type f -printf '%s\n' | jq -s add)" $((9 << 20))
	holds r2 own || fail "published content was evicted"
}

test_a_full_disk_stops_caching_and_nothing_else() {
	two_edges | content_lab r1
	lab kill r2
	mount -t tmpfs -o size=5M tmpfs "$(store_of r2)"
	lab start r2
	whole_blocks_file file 16M
	publish file
	fetch file h1
	fetch file h2
	assert_ge "$(status r2 .counters.store_failures)" 1
	assert_status 1 lab exec h1 nearcast publish other file
	assert_contains "$output" "No space left"
	fetch file h1
}

test_the_off_peak_purge_empties_the_store_to_its_threshold() {
	two_edges | sed '/^node r2/s/$/ store=20MiB purge_threshold=25% off_peak=00:00-24:00/' |
		content_lab r1 --set migration_period=200ms
	whole_blocks_file file 16M
	publish file
	fetch file h1
	await_replicas r2 9
	wait_until 10 status_is r2 ".store.used_bytes <= $((5 << 20))"
	assert_ge "$(status r2 .store.used_bytes)" $((3 << 20))
}

# By then every node is idle, and no neighbour is less loaded than e was.
test_a_migration_waits_for_off_peak_hours() {
	local midnight

	migration_lab 'migrate=off-peak off_peak=00:00-01:00 store=6MiB'
	whole_blocks_file large 5M
	publish large large
	lab kill e
	midnight=$((EPOCHSECONDS + 5))
	TZ=LAB+$(date -u -d "@$midnight" +%T) lab start e
	await_registration e
	fetch hit h1 hit
	fetch hit h1 hit
	fetch large h1 large
	wait_until 15 status_is e '.counters.migrations_out >= 2'
	assert_ge "$EPOCHSECONDS" "$midnight" "the time of the migration"
	wait_until 10 a_neighbour_holds hit
}

a_neighbour_holds() {
	holds calm "$1" || holds busy "$1"
}

run_tests "$@"
