#!/bin/bash
# `nearcast sim`: small cases that can be worked out by hand, its traces, and what it refuses.
# shellcheck source=selftests/net/planning.sh
source "$(dirname "$0")/planning.sh"

TOPOLOGIES=$(realpath -m "${TOPOLOGIES:-$root/../shared/topologies}")
export TOPOLOGIES

sim() {
	nearcast-plan sim --json "$@"
}

# Two nodes of two blocks each. From u, r2 is 1 ms away, r1 3 ms and the source 13 ms.
line() {
	cat >line.topo <<-END
		host s content=1
		node r1 store=4MiB
		node r2 store=4MiB
		host u
		link s r1 delay=10ms
		link r1 r2 delay=2ms
		link r2 u delay=1ms
	END
}

# Each of u1 and u2 has an edge node. The hub between them has no store.
fork() {
	cat >fork.topo <<-END
		host s content=1
		router hub
		node r1 store=4MiB
		node r2 store=4MiB
		host u1
		host u2
		link s hub delay=30ms
		link hub r1 delay=2ms
		link hub r2 delay=2ms
		link r1 u1
		link r2 u2
	END
}

# play TOPOLOGY 'ROW...' FLAG...: a trace with a row for each word.
play() {
	tr ' ' '\n' <<<"$2" | sim "$1" --trace - "${@:3}"
}

test_placements_leave_copies_where_they_should() {
	line
	assert_json "$(play line.topo 'a a a a' --placement none)" '.hit_ratio == 0 and .latency_ms == 26'
	assert_json "$(play line.topo 'a a a a')" '.hit_ratio == 0.75 and .latency_ms == (26 + 3 * 2) / 4'
	assert_json "$(play line.topo 'a a a a' --placement lcd)" \
		'[.nodes[].hits] == [1, 2] and .latency_ms == (26 + 6 + 2 * 2) / 4'
	assert_json "$(play line.topo 'a a a a' --warmup 1)" '.hit_ratio == 1 and .utilisation == 0.5'
	assert_json "$(play line.topo 'a a' --placement prob --probability 0)" '.replicas == 0'
	assert_json "$(play line.topo 'a' --placement random)" '.replicas == 1'
}

test_replacements_evict_in_their_own_orders() {
	local policy hits

	line
	for policy in lru:2 lfu:3 fifo:1; do
		hits=$(play line.topo 'a b a c a b c a' --caches r2 --replacement "${policy%:*}" | jq .nodes.r2.hits)
		assert_eq "${policy%:*}:$hits" "$policy"
	done
}

test_a_zipf_workload_has_the_hit_ratio_that_theory_gives() {
	line
	# With 1, 1/2 and 1/3 for weights, a cache of one block hits the sum of the squares: 49/121.
	assert_json "$(sim line.topo --caches r2 --budget 1 --contents 3 --alpha 1)" \
		'.hit_ratio - 49 / 121 | fabs < 0.005'
	assert_json "$(sim line.topo --caches r2 --cache-ratio 25% --contents 100 --alpha 0)" \
		'.hit_ratio - 0.25 | fabs < 0.005'
}

test_blocks_queue_at_a_link() {
	local flags=(--placement none --block-size 1MB --link-rate 80mbit)

	line
	assert_json "$(play line.topo '0,u,a 1,u,b' "${flags[@]}")" \
		'.download_ms == 126 and .download_formula_ms == 126 and .traffic_bytes == 6e6'
	# By the formula, the second and third wait 100 and 200 ms on each of the three links.
	assert_json "$(play line.topo '0,u,a 0,u,b 0,u,c' "${flags[@]}")" \
		'.download_ms == 226 and .download_formula_ms == 426 and .latency_ms == 26'
	assert_json "$(play line.topo a "${flags[@]}" --access-rate 8mbit)" '.download_ms == 1026'
	# An M/D/1 queue that is half full waits half a service time.
	assert_json "$(sim line.topo "${flags[@]}" --rate 5)" \
		'(.download_ms - 176 | fabs < 2) and (.link_load_mbit_per_s - 40 | fabs < 1)'
}

test_selection_by_name_finds_a_copy_off_the_path() {
	local selection

	fork
	assert_json "$(play fork.topo 'u1,a u2,a')" '.hit_ratio == 0'
	for selection in nearest random l2 ers; do
		assert_json "$(play fork.topo 'u1,a u2,a' --selection "$selection")" \
			'.nodes.r1.hits == 1 and .latency_ms == (64 + 8) / 2'
	done
}

# The GNRS is at r1, 2 ms from u's edge node r2. The block takes 100 ms, and the way 26.
test_a_lookup_costs_the_edge_nodes_round_trip_to_the_resolver() {
	local flags=(--selection nearest --block-size 1MB --link-rate 80mbit)

	line
	assert_json "$(play line.topo a "${flags[@]}")" '.download_ms == 126 + 4'
	assert_json "$(play line.topo a "${flags[@]}" --gnrs-delay 10ms)" '.download_ms == 126 + 24'
	assert_refused "--gnrs-delay needs a --selection" sim line.topo --gnrs-delay 10ms
}

test_domains_keep_to_their_bound() {
	fork
	assert_json "$(play fork.topo 'u1,a u2,a' --selection ers --domain 4ms)" \
		'.setup.domains == 1 and .in_domain_ratio == 0.5'
	assert_json "$(play fork.topo 'u1,a u2,a' --selection ers --domain 3ms)" \
		'.nodes.r1.domain != .nodes.r2.domain and .in_domain_ratio == 0 and .hit_ratio == 0.5'
}

test_a_request_whose_replica_has_gone_chooses_again() {
	fork
	# b and c push a out of r1 at 1.064 s, while u2's request is on its way there.
	assert_json "$(play fork.topo '0,u1,a 0.5,u1,b 0.996,u1,c 1.06,u2,a' --selection nearest)" \
		'.reselections == 1 and .sources.s == 4'
}

test_migration_saves_a_replica_that_was_hit() {
	local trace='0,u,a 1,u,a 2,u,b 3,u,c 4,u,d 4.5,u,e 4.6,u,e 6,u,f 7,u,g 8,u,e'

	line
	printf 'node spare store=4MiB\nlink r2 spare delay=1ms\n' >>line.topo
	assert_json "$(play line.topo "$trace" --selection nearest)" '.hit_ratio == 0.2'
	assert_json "$(play line.topo "$trace" --selection nearest --migrate)" \
		'.hit_ratio == 0.3 and .migration_bytes == 2097152 and .nodes.spare.hits == 1'
}

test_migration_fills_idle_stores() {
	local placement flags

	for placement in lce lcd cl4m random prob probcache plabc; do
		flags=("$campus" --placement "$placement" --selection nearest --warmup 2e4 --requests 2e4)
		assert_json "[$(sim "${flags[@]}"), $(sim "${flags[@]}" --migrate)]" \
			'.[0].migrations == 0 and .[1].nodes.archive.migrated_in > 0
			and .[1].utilisation > .[0].utilisation'
	done
}

test_stores_are_purged_off_peak_alone() {
	local flags=(--purge-to 50% --off-peak 01:00-02:00)

	line
	assert_json "$(play line.topo '0,u,a 1,u,b 3000,u,a' "${flags[@]}")" '.nodes.r2.hits == 1'
	assert_json "$(play line.topo '0,u,a 1,u,b 9000000,u,a' "${flags[@]}")" '.nodes.r2.hits == 0'
}

test_the_baselines_cooperate() {
	line
	fork
	assert_json "$(play fork.topo 'u1,a u2,a u1,a' --baseline hr-hybrid-sm)" \
		'.replicas == 1 and .sources.s == 1 and (.setup.approximation | not)'
	assert_json "$(play line.topo '0,u,a 6,u,a' --baseline intra-as)" \
		'.replicas == 1 and .nodes.r2.hits == 1 and .setup.approximation'
	assert_json "$(play fork.topo 'u1,a u2,a' --baseline o2cemf)" \
		'.nodes.r1.hits == 1 and .setup.approximation'
}

test_a_seed_fixes_the_run() {
	local flags=("$backbone" --selection ers --migrate --rate 50 --warmup 0 --requests 5000)

	assert_eq "$(sim "${flags[@]}" --seed 7)" "$(sim "${flags[@]}" --seed 7)"
	assert_json "[$(sim "${flags[@]}"), $(sim "${flags[@]}" --seed 2), $(sim "${flags[@]}" --runs 2)]" \
		'.[2].stddev_over_runs.hit_ratio > 0
		and (.[0].hit_ratio + .[1].hit_ratio - 2 * .[2].hit_ratio | fabs < 1e-7)'
}

test_a_written_trace_replays_its_run() {
	local flags=("$campus" --budget 50 --warmup 500 --selection nearest --migrate)

	assert_eq "$(sim "${flags[@]}" --requests 2000 --rate 20 --write-trace t.csv | jq 'del(.setup)')" \
		"$(sim "${flags[@]}" --trace t.csv | jq 'del(.setup)')"
}

test_odd_names_stay_text_in_a_trace() {
	graphml "$(node 's,&quot;1' role=source)" "$(node r)" "$(node '=1+1' role=receiver)" \
		"$(edge 's,&quot;1' r)" "$(edge r '=1+1')" >odd.xml
	sim odd.xml --contents 1 --warmup 0 --requests 2 --write-trace t.csv >/dev/null
	assert_eq "$(tail -n 1 t.csv)" ",'=1+1,1,\"s,\"\"1\",2097152"
	assert_json "$(sim odd.xml --trace t.csv --budget 1)" '.hit_ratio == 0.5'
}

test_a_trace_reads_the_same_however_it_is_saved() {
	local file expected

	fork
	printf '%s\n' 0.5,u1,a 1.5,u2,a 2,u1,b 3,u1,a >plain
	expected=$(sim fork.topo --trace plain)
	assert_json "$expected" '.hit_ratio == 0.25 and .duration_s == 2.5'
	tr ,. ';,' <plain >semicolons
	tr , '\t' <plain >tabbed
	tr , '|' <plain >bars
	sed 's/,/  /g' plain >spaces
	sed 's/[^,]*/"&"/g' plain >quoted
	sed '1s/^/\xef\xbb\xbf/; s/$/\r/' plain >windows
	sed '1i Time,User,Content' plain >header
	iconv -t UTF-16 header >wide
	awk -F , '{ print $3 ",note," $1 "," $2 }' header >reordered
	for file in semicolons tabbed bars spaces quoted windows header wide reordered; do
		assert_eq "$(sim fork.topo --trace "$file")" "$expected" "$file"
	done
	assert_status 0 sim fork.topo --trace reordered
	assert_contains "$output" "reordered:1: ignoring the column 'note'"
}

test_a_bad_trace_is_refused_with_its_line() {
	local rows message

	line
	while IFS='|' read -r rows message; do
		tr ' ' '\n' <<<"$rows" >bad.csv
		assert_refused "bad.csv$message" sim line.topo --trace bad.csv
	done <<-'END'
		0,u,a 1,v,a|:2: the user 'v' is not a host
		2,u,a 1,u,a|:2: the time 1 is before
		0,u,a -1,u,a|:2: the time in seconds '-1'
		0,u,a ,u,a|:2: give a time in every row
		0,u,a 1,u|:2: the content has no name
		0,u,a 1,u,a,s|:2: 4 cells
		Monday 0,u,a|:2: several cells
		0,u,a,s,1MB 1,u,a,s,2MB|:2: 'a' had another size
		0,u,a 1,u,"b|:2: a quote
		time,user,content|: the trace has no requests
	END
}

test_a_title_in_a_trace_is_named_with_its_cure() {
	local cure='remove it, or start each of its lines with #' title rows=$'0,u,a\n1,u,a'

	line
	for title in Monday 'Requests of Monday' 'Monday,,' 'Requests, March 2024' '"Requests, all",,' \
		'2024 traffic report' 'Client URL log' 'All of the requests that we saw on Monday'; do
		printf '%s\n' "$title" time,user,content "$rows" >t.csv
		assert_refused "t.csv:1: a title stands above the header row on line 2; $cure" sim line.topo --trace t.csv
		sed -i '1s/^/#/' t.csv
		assert_json "$(sim line.topo --trace t.csv)" '.hit_ratio == 0.5'
		[[ $title != Client* ]] || continue # alone, that is a header
		printf '%s\n' "$title" "$rows" >t.csv
		assert_refused "; if line 1 is a title, $cure" sim line.topo --trace t.csv
	done
	printf '%s\n' '' 'Monday;;' 'Exported at noon;;' ';;' 'Time;User;Content' '0;u;a' >t.csv
	assert_refused "t.csv:2: a title stands above the header row on line 5" sim line.topo --trace t.csv

	printf '%s\n' Monday content a a >t.csv
	assert_status 0 sim line.topo --trace t.csv
	assert_contains "$output" "t.csv:1: taking this line and the next row as data; if it is a title, $cure"
}

test_other_faults_are_not_blamed_on_a_title() {
	local rows

	line
	for rows in '0,v,a 1,u,a' '0,u,a 1,v,a' 'time,user,content 0,v,a' 'user,content u,a user,content'; do
		tr ' ' '\n' <<<"$rows" >t.csv
		assert_refused "is not a host" sim line.topo --trace t.csv
		[[ $output != *title* ]] || fail "$rows: $output"
	done
}

test_wrong_usage_is_refused() {
	assert_refused "--placement: 'best'" sim "$campus" --placement best
	assert_refused "--alpha: '-1'" sim "$campus" --alpha -1
	assert_refused "--requests: '0'" sim "$campus" --requests 0
	assert_refused "--contents: '1e9'" sim "$campus" --contents 1e9
	assert_refused "--ahp needs --selection ers" sim "$campus" --ahp 1,1,1
	assert_refused "--off-peak: 'night'" sim "$campus" --purge-to 0.5 --off-peak night
	assert_refused "the limit is 30000000" sim "$campus" --contents 4e6 --cache-ratio 10
	assert_refused "unknown option '--fast'" sim "$campus" --fast
}

if [[ -r $TOPOLOGIES/icarus-results.csv ]]; then
	test_results_agree_with_icarus() {
		SEEDS=10 "$root/scripts/experiments/icarus" .
		assert_contains "$(<icarus.txt)" "22 of 22 agree"
	}
else
	echo "# skipped sim_test: results_agree_with_icarus; there is no $TOPOLOGIES/icarus-results.csv"
fi

run_tests "$@"
