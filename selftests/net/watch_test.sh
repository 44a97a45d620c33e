#!/bin/bash
# What an operator watches a transfer with: top, tree, Prometheus and Wireshark.
# shellcheck source=selftests/net/transfers.sh
source "$(dirname "$0")/transfers.sh"

hostile=$'a"b\\c\n\e[2J\xff}'

has_no_escape() {
	[[ $1 != *$'\e[2J'* && $1 != *$'\xff'* ]] || fail "a name from the network reached $2 raw"
}

metrics_of() {
	lab exec "$1" curl -sf "http://${2:-127.0.0.1:7390}/metrics"
}

tree_is() {
	lab exec h1 nearcast tree g --json | jq -e "$1" >/dev/null
}

test_top_tree_and_metrics_show_a_lossy_tree() {
	local page rate

	lab_up <<-END
		host src
		node r1
		node r2 metrics=*:9100
		host h1
		host h2
		host h3
		link src r1
		link r1 r2 loss=4%
		link r1 h3
		link r2 h1
		link r2 h2 loss=10%
	END
	lab exec h3 nearcast recv "$hostile" -o other --timeout 60 &
	start_stream h1 h2 h3
	wait_until 30 tree_is '[.. | objects | select(.role == "receiver").odata_packets] | length == 3 and min > 3000'
	lab exec h1 nearcast tree g --json >tree.json
	loss_at() {
		jq --arg ip "$1" '.. | objects | select(.address? // "" | split(":")[0] == $ip).branch_loss * 1000 | round' tree.json
	}
	assert_between "$(loss_at "$(lab addr r2)")" 25 55 "loss above r2, in thousandths"
	assert_between "$(loss_at "$(lab addr h2)")" 70 130 "loss above h2"
	assert_le "$(loss_at "$(lab addr h1)")" 15 "loss above h1"
	assert_status 0 lab exec src nearcast tree g
	assert_contains "$output" $'\n''`-- node '
	assert_eq "$(grep -c -- '-- receiver 10\.0\..* loss [0-9.]*%' <<<"$output")" 3 "receivers drawn"
	assert_status 1 lab exec h3 nearcast tree "$hostile"
	assert_contains "$output" "which has no sender"
	has_no_escape "$output" "tree's message"

	page=$(lab exec h3 nearcast top --count 1)
	rate=$(sed -nE 's/^ *([0-9]+)[.0-9]* Mbit\/s .*  g$/\1/p' <<<"$page")
	assert_between "$rate" 1 35 "Mbit/s in: $page"
	assert_contains "$page" 'a"b\c\x0a\x1b[2J\xff}'
	page=$({ sleep 1 && echo -n q; } | script -qec "lab exec h3 nearcast top" /dev/null)
	assert_contains "$page" QUOTA
	assert_contains "$page" $'\e[?1049l' "what gives the screen back"
	has_no_escape "$page" top

	metrics_of r1 >metrics
	"$(find_program prometheus usr/bin/promtool)" check metrics <./metrics
	assert_contains "$(cat metrics)" 'nearcast_group_children{name="a\"b\\c\\x0a\\x1b[2J\\xff}",gumsid="'
	assert_between "$(sed -n 's/^nearcast_odata_forwarded_total //p' metrics)" 3000 "$(counter r1 odata_forwarded)"
	assert_status 7 metrics_of h3 "$(lab addr r1):7390"
	assert_contains "$(metrics_of h1 "$(lab addr r2):9100")" 'nearcast_group_depth{name="g",'
	end_stream h1 h2 h3
}

# capture: a transfer that loses the ninth ODATA, as h1 sees it.
capture() {
	local dumpcap

	star 1 loss=0 ask_gaps=no | lab_up "$@"
	lab link r1 h1 drop=odata skip=8
	lab exec h1 dumpcap -q -i eth0 -f udp -w - >capture 2>dumpcap.log &
	dumpcap=$!
	wait_until 10 test -s capture
	random_file file 100K
	start_receivers h1
	send file --min-receivers 1 --rate 2mbit
	finish_receivers file h1
	sleep 0.5
	kill "$dumpcap"
	wait "$dumpcap"
	cp "$root/scripts/nearcast.lua" .
	tshark -n -r capture -X lua_script:nearcast.lua -T json --no-duplicate-keys 2>tshark.log |
		jq -c '.[]._source.layers | .nearcast + {error: (._ws.malformed // .["_ws.lua.error"])}' >packets
	assert_eq "$(grep -ci 'lua error\|too short' packets || true)" 0 "packets with errors"
}

# fields TYPE FILTER: of the packets of that type.
fields() {
	jq -sc "map(with_entries(.key |= ltrimstr(\"nearcast.\")) | select(.type == \"$1\")) | $2" packets
}

test_wireshark_reads_an_open_transfer() {
	capture --open
	assert_eq "$(fields 16 'map([.["join.name"], .["join.role"]]) | unique')" '[["g","1"]]'
	assert_eq "$(fields 17 'last["ack.mtu"]')" '"1500"'
	assert_eq "$(fields 1 length)" "$(result h1 .data_packets)" "ODATA"
	assert_eq "$(fields 1 'map(.gumsid | gsub(":"; "")) | unique[]')" "\"$(printf g | sha256sum | cut -c 1-32)\""
	assert_eq "$(fields 3 'first | [.segment, .chunk, .lost]')" '["2","0","6"]' "the NACK"
	assert_eq "$(fields 2 'first | [.segment, .chunk, .index, .origin]')" '["2","0","6","1"]' "the repair"
	assert_eq "$(fields 5 'last | [.["report.outcome"], .["report.lost_packets"]]')" '["1","1"]'
	assert_eq "$(fields 4 'map(.["announce.phase"]) | unique[:2]')" '["0","1"]'
}

test_and_the_headers_of_a_keyed_one() {
	capture
	assert_eq "$(fields 1 'map(.key_id) | unique')" "$(status r1 '.keys | map("0x" + .)')"
	assert_eq "$(fields 16 'map([.["flags.sealed"], .["join.name"]]) | unique')" '[["1",null]]'
}

test_the_dissector_knows_every_type() {
	local name value

	while read -r name value; do
		grep -qE "(\[$value\] = |[[:space:]])\"$name\"," "$root/scripts/nearcast.lua" || fail "no $name"
	done < <(sed -nE 's/^\tX\(([A-Z_]+), [a-z_]+, ([0-9]+)\).*/\1 \2/p' "$root/include/nearcast/wire.h" | tee types)
	assert_ge "$(wc -l <types)" 27 "types in the header"
}

run_tests "$@"
