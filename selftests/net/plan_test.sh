#!/bin/bash
# `nearcast plan`: its splits, the files that it reads and writes, and what it refuses.
# shellcheck source=selftests/net/planning.sh
source "$(dirname "$0")/planning.sh"

# The worked example: a - r1 - r2 - r3 - user, with b at r2.
line() {
	cat <<-END
		host a content=3
		host b content=1
		node r1 cache=16MiB
		node r2
		node r3
		host user
		link a r1 delay=10ms rate=300mbit
		link r1 r2
		link r2 r3
		link b r2
		link r3 user
	END
}

# split FILE BUDGET FLAG...: prints each node's blocks, in the file's order.
split() {
	nearcast-plan plan "$1" --json --budget "${@:2}" | jq -r '[.nodes[]] | join(" ")'
}

test_hcsas_gives_the_worked_values() {
	line >line.topo
	assert_json "$(nearcast-plan plan line.topo --budget 120 --json)" \
		'.nodes == {r1: 30, r2: 45, r3: 45} and .scheme == "hcsas"'
	assert_eq "$(split line.topo 120 --beta 1)" "15 40 65"
	assert_eq "$(split line.topo 240MiB)" "30 45 45"
	assert_eq "$(split line.topo 120MB --block-size 1MB)" "30 45 45"
	assert_eq "$(nearcast-plan plan line.topo --budget 120 | awk '$NF == "r1" { print $1, $4 }')" "30 25.0%"
}

test_the_baselines_split_by_count_degree_and_betweenness() {
	line >line.topo
	assert_eq "$(split line.topo 100 --scheme uniform)" "34 33 33"
	assert_eq "$(split line.topo 70 --scheme degree)" "20 30 20"
	assert_eq "$(split line.topo 160 --scheme betweenness)" "40 80 40"
}

test_equal_paths_share_their_weight() {
	printf '%s\n' 'host s content=1' 'host u' node\ {top,left,right,low} 'link s top' 'link u low' \
		link\ {top,low}\ {left,right} >diamond.topo
	assert_eq "$(split diamond.topo 60)" "20 10 10 20"
	# The top is between s and four others, and on one of two paths between left and right.
	assert_eq "$(split diamond.topo 130 --scheme betweenness)" "45 20 20 45"
}

test_a_large_grid_meets_the_budget_exactly() {
	"$generate" grid 10000 10 100 >grid.topo
	assert_json "$(nearcast-plan plan grid.topo --budget 1000003 --beta 1 --json)" \
		'[.nodes[]] | length == 10000 and add == 1000003'
}

test_the_full_forms_weigh_by_the_factors() {
	line >line.topo
	printf 'source,user,popularity,sensitivity\nb,,5,1\n' >factors.csv
	assert_eq "$(split line.topo 120 --factors factors.csv)" "20 50 50"
	assert_eq "$(split line.topo 120 --factors factors.csv --popularity-mix 0)" "30 45 45"
	printf 'host near\nlink near r1\n' >>line.topo
	printf 'user;preference;sensitivity\r\nnear;0;0\r\n' >factors.csv
	assert_eq "$(split line.topo 120 --factors factors.csv)" "30 45 45"
	printf 'b,,5,1\nr1,,2,2\n' >factors.csv
	assert_refused "factors.csv:2: 'r1' is not a host with content" \
		plan line.topo --budget 1 --factors factors.csv
}

test_flags_replace_the_roles() {
	line >line.topo
	assert_eq "$(split line.topo 120 --sources a=1,b=3)" "10 55 55"
	assert_eq "$(split line.topo 120 --sources a --users b)" "60 60 0"
	assert_eq "$(split line.topo 120 --caches r1,r3)" "45 75"
}

test_graphml_gives_roles_and_routes_by_weight() {
	graphml "$(node s role=source)" "$(node u role=receiver)" "$(node top cache=false)" \
		"$(node dear)" "$(node cheap)" "$(node low)" "$(edge s top)" "$(edge low u)" \
		"$(edge top dear weight=5)" "$(edge top cheap)" "$(edge dear low)" "$(edge cheap low)" >net.xml
	assert_json "$(nearcast-plan plan net.xml --budget 10 --json)" '.nodes == {dear: 0, cheap: 5, low: 5}'
}

test_a_plain_zoo_file_gets_roles_from_degree_or_flags() {
	keys='label Latitude Longitude' graphml "$(node 0 label=Hub Latitude=0 Longitude=0)" \
		"$(node 1 label=East Latitude=0 Longitude=9)" "$(node 2 label=West)" "$(node 3 label=Far)" \
		"$(node 4 label=North)" "$(edge 0 1)" "$(edge 0 2)" "$(edge 2 0)" "$(edge 2 3)" "$(edge 0 4)" >zoo.graphml
	nearcast-plan plan zoo.graphml --budget 10 --lab zoo.topo >/dev/null
	assert_eq "$(grep '^host' zoo.topo | sort | cut -d ' ' -f 2,3 | xargs)" \
		"0-host content=1 1-host 3-host 4-host"
	assert_contains "$(<zoo.topo)" "link 0 1 delay=5.004ms" "1001 km of fibre"
	assert_eq "$(split zoo.graphml 8 --sources Far --users East)" "2 2 2 2 0"
}

test_the_lab_file_keeps_the_topology_and_gains_stores() {
	line >line.topo
	nearcast-plan plan line.topo --budget 120 --lab planned.topo >/dev/null
	lab check planned.topo >checked
	assert_contains "$(<checked)" "node r1 cache=16MiB store=60MiB"
	assert_eq "$(sed 's/ store=[^ ]*//' checked)" "$(lab check line.topo)" "all but the stores"
	assert_eq "$(nearcast-plan plan planned.topo --budget 120 --lab -)" "$(<planned.topo)" "a second plan"
	assert_json "$(nearcast-plan sim planned.topo --json --warmup 0 --requests 1)" \
		'[.nodes[].store_bytes / 2097152] == [30, 45, 45]'
}

test_odd_names_stay_text_in_every_output() {
	local name='<b>&"x" #z' marked='&lt;b>&amp;&quot;x&quot; #z' broken='a&#10;router extra'

	graphml "$(node s role=source)" "$(node u role=receiver)" "$(node "$marked")" "$(node "$broken")" \
		"$(edge s "$marked")" "$(edge "$marked" "$broken")" "$(edge "$broken" u)" >odd.graphml
	nearcast-plan plan odd.graphml --budget 8 --json --lab odd.topo --draw odd.svg >odd.json
	assert_eq "$(jq -r '.nodes | keys[0]' odd.json)" "$name"
	assert_eq "$(lab check odd.topo | cut -d ' ' -f 1 | xargs)" "host host node node link link link"
	assert_eq "$(xmllint --xpath "count(//*[local-name()='text'][.='$name: 4'])" odd.svg)" 1 "labels"
}

test_the_drawing_has_every_link_and_allocation() {
	line >line.topo
	nearcast-plan plan line.topo --budget 120 --beta 1 --draw - >line.svg
	assert_eq "$(xmllint --xpath "count(//*[local-name()='line'])" line.svg)" 5 links
	assert_eq "$(xmllint --xpath "//*[local-name()='tspan']/text()" line.svg | xargs)" "15 40 65"
}

test_a_topology_reads_the_same_however_it_is_saved() {
	local file

	line | sed '1s/^/\xef\xbb\xbf/; s/$/\r/; s/ /\t/' >windows
	line | iconv -t UTF-16 >wide
	line | tr '\n' '\r' >old-mac
	line | sed 's/^link/LINK/; s/=/ = /; s/0ms/0 ms/; s/$/ # a note/' >loose
	for file in windows wide old-mac loose; do
		assert_eq "$(split "$file" 120)" "30 45 45" "$file"
	done
	assert_eq "$(line | split - 120)" "30 45 45" "standard input"
}

test_a_bad_lab_file_is_refused_with_its_line() {
	local change message

	while IFS='|' read -r change message; do
		line | sed "$change" >bad.topo
		assert_refused "bad.topo$message" plan bad.topo --budget 1
	done <<-'END'
		$a node r2|:12: r2 is already declared on line 4
		$a node island|:12: island is not connected
		/link r2 r3/d|:5: r3 is not connected
		s/ content=.//|: there is no source
		s/host user/& users=0/|: there are no users
		s/content=3/content=-3/|:1: a: content=-3
		s/content=3/content=nan/|:1: a: content=nan
		s/10ms/-10ms/|:7: delay=-10ms
		s/cache=16MiB/store=much/|:3: r1: store=much
		$a link r1 r9|:12: unknown member 'r9'
		$a link r2 r1|:12: r2 and r1 are already linked on line 8
		$a link r1 r1|:12: r1 is linked to itself
		$a link a r3|:12: host a already has its one link
		$a nod r4|:12: unknown statement 'nod'
		s/^node \(..\).*/router \1/|: no member can cache
		d|:1: the topology is empty
	END
}

test_bad_graphml_is_refused_with_its_line() {
	local change message

	graphml "$(node s role=source)" "$(node r)" "$(node u role=receiver)" "$(edge s r weight=1)" \
		"$(edge r u delay_ms=2)" >good.xml
	while IFS='|' read -r change message; do
		sed "$change" good.xml >bad.xml
		assert_refused "bad.xml$message" plan bad.xml --budget 1
	done <<-'END'
		3p|:4: r is already declared on line 3
		6d|:4: u is not connected
		s/>source</>router</|: there is no source
		s/>source</>sauce</|:2: node s: role 'sauce'
		s/>1</>-1</|:5: edge s - r: weight '-1'
		s/>2</>-2</|:6: edge r - u: delay_ms '-2'
		s/target="u"/target="v"/|:6: edge r - v: there is no node 'v'
		3s/<.node>//|:7: bad XML
		1i <!DOCTYPE graphml [<!ENTITY a "b">]>|:2: the file declares entities
	END
}

test_input_past_a_limit_is_refused() {
	truncate -s 65M huge.topo
	assert_refused "huge.topo: larger than the limit" plan huge.topo --budget 1
	seq -f 'node n%.0f' 100001 >many.topo
	assert_refused "many.topo:100001: too many members" plan many.topo --budget 1
	assert_refused "not a text file" plan "$NEARCAST_BIN/nearcast-plan" --budget 1
}

test_wrong_usage_and_failed_writes_are_told_apart() {
	assert_refused "--budget 500GiB" plan "$campus"
	assert_refused "--budget: '-5'" plan "$campus" --budget -5
	assert_refused "less than one block" plan "$campus" --budget 1KiB
	assert_refused "not one of hcsas|uniform" plan "$campus" --budget 1 --scheme best
	assert_refused "--beta needs --scheme hcsas" plan "$campus" --budget 1 --scheme degree --beta 1
	assert_refused "has no member 'nobody'" plan "$campus" --budget 1 --sources nobody
	assert_refused "absent.topo: No such file" plan absent.topo --budget 1
	assert_status 1 nearcast-plan plan "$campus" --budget 1 --lab /dev/full
	assert_contains "$output" "cannot write /dev/full"
}

run_tests "$@"
