#!/bin/bash
# Long names, a group's last version, and copies. MORE_COPIES=1 adds the slow tests of copies.
# shellcheck source=selftests/net/released.sh
source "$(dirname "$0")/released.sh"

get_last=$NEARCAST_BIN/../selftests/tools/get_last

# listed HOST FILTER: of `nearcast ls`.
listed() {
	lab exec "$1" nearcast ls --json | jq -c "$2"
}

listed_is() {
	[[ $(listed "$1" "$2") == "$3" ]]
}

# The two names differ only in their last byte.
long_names_pass_the_least_mtu_and_released_programs() {
	local stem name key

	content_lab r1 --ipv6 <<-END
		node r1
		node r2
		host pub
		host h1
		host h2
		link pub r2 mtu=1280
		link r2 r1 mtu=1280
		link r1 h1 mtu=1280
		link r1 h2
	END
	use old h2
	stem=$(printf 'é%.0s' {1..255})/
	nearcast keygen signer --signer
	for name in a b; do
		random_file "$name" 100K
		lab exec pub nearcast publish "$stem$name" "$name" --sign signer --copies 2 -q
	done
	publish a short
	assert_status 2 lab exec pub nearcast publish "${stem}ab" a
	assert_contains "$output" "1 to 512 bytes"
	assert_eq "$(listed h1 '[.names[].name]')" "[\"short\",\"${stem}a\",\"${stem}b\"]"
	lab kill r2
	lab start r2
	lab exec h1 nearcast get "${stem}b" -o out/h1 --trust signer.pub -q
	assert_same b out/h1/b

	assert_eq "$(listed h2 '.names | length')" 3 "names that a released host lists"
	fetch a h2 short
	key=$(printf 'é%.0s' {1..40})...#$(printf %s "${stem}b" | sha256sum | cut -c 1-40)
	fetch b h2 "$key"
	lab exec h1 nearcast unpublish "${stem}a"
	assert_eq "$(listed h1 '[.names[].name]')" "[\"short\",\"${stem}b\"]"
}

a_released_node_or_resolver_refuses_what_it_cannot_keep() {
	local long host

	lab_up --use r1=old <<-END
		node r1
		node r2
		host src
		host h1
		link h1 r1
		link r1 r2
		link r2 src
	END
	await_registration r2
	long=$(printf 'n%.0s' {1..128})
	random_file file 100K
	nearcast keygen signer --signer
	for host in h1 src; do
		assert_status 1 lab exec "$host" nearcast publish "$long" file
		assert_contains "$output" "is of version 1"
		assert_status 1 lab exec "$host" nearcast publish n file --sign signer
		assert_contains "$output" "is of version 1"
		assert_status 1 lab exec "$host" nearcast publish n file --copies 2
		assert_contains "$output" "is of version 1"
	done
	# A long group needs nothing of a node, and `--publish` does without the last version.
	lab exec h1 nearcast recv "$long" -o out/h1 -q --timeout 20 &
	lab exec src nearcast send "$long" file --publish n --min-receivers 1 -q --timeout 20
	wait $!
	assert_same file out/h1/file
	assert_eq "$(listed h1 '[.names[].name]')" '["n"]'
}

with_each_release long_names_pass_the_least_mtu_and_released_programs \
	a_released_node_or_resolver_refuses_what_it_cannot_keep

# push FILE FLAG...: prints the version.
push() {
	start_receivers h1
	send "$@" --min-receivers 1 --quiet
	finish_receivers "$1" h1
	jq -r .version src.json
}

a_groups_last_version_is_what_it_last_published() {
	local version

	star 2 | content_lab r1
	nearcast keygen signer --signer
	random_file one 100K
	random_file two 100K
	version=$(push one --publish n)
	assert_eq "$(lab exec h2 "$get_last" g out/h2)" "$version"
	assert_same one out/h2/one
	assert_status 1 lab exec h2 "$get_last" g out/h2 signer.pub
	assert_contains "$output" "reason 3: 'g' is not signed"

	version=$(push two --publish m --sign signer)
	assert_eq "$(listed h2 '[.names[].name]')" '["m","n"]'
	lab kill r1
	lab start r1
	assert_eq "$(lab exec h2 "$get_last" g out/h2 signer.pub "$version")" "$version"
	assert_same two out/h2/two
	assert_status 1 lab exec h2 "$get_last" g out/h2 signer.pub $((version + 1))
	assert_contains "$output" "reason 4"
	lab exec src nearcast unpublish m
	assert_status 1 lab exec h2 "$get_last" g out/h2
	assert_contains "$output" "reason 1: group 'g' last published 'm', which has since been withdrawn"
}

config_of() {
	echo "$(dirname "$(lab maps "$1")")/../$1.conf"
}

pins_nothing() {
	status_is "$1" '.store.pinned_bytes == 0'
}

# Name a is published at r1 and b at r2, so r1's disk has the first copy of one and the second of
# the other. At first r3 has no room.
a_lost_copy_is_made_again() {
	local name

	content_lab core <<-END
		node core store=0
		node r1
		node r2
		node r3 store=1MiB
		host pub
		host h1
		host h2
		link pub r1
		link h2 r2
		link h1 core
		link core r1
		link core r2
		link core r3
	END
	random_file a 3M
	random_file b 3M
	assert_status 1 lab exec pub nearcast publish a a --copies 4
	assert_contains "$output" "4 copies need as many nodes with a store, and there are only 3"
	assert_eq "$(listed h1 .names)" '[]'
	assert_status 1 lab exec pub nearcast publish a a --copies 3
	assert_contains "$output" "has only 2 of its 3 copies: node"
	assert_contains "$output" "has no room"
	lab exec pub nearcast publish a a --copies 2 -q
	lab exec h2 nearcast publish b b --copies 2 -q
	assert_eq "$(listed h1 '[.names[] | .copies, .wanted_copies]')" '[2,2,2,2]'
	assert_contains "$(lab exec h1 nearcast ls)" "(2 of 2 copies)"

	lab kill r1
	rm -r "$(store_of r1)"
	lab kill r3
	sed -i '/^store *=/s/1MiB/64MiB/' "$(config_of r3)"
	lab start r3
	wait_until 10 listed_is h1 '[.names[].copies]' '[1,1]'
	for name in a b; do
		fetch "$name" h1 "$name"
	done
	wait_until 50 listed_is h1 '[.names[].copies]' '[2,2]'
	assert_ge "$(status r3 .store.pinned_bytes)" $((6 << 20)) "bytes pinned at r3"

	lab exec h2 nearcast unpublish a
	: >empty
	publish empty b h2
	wait_until 10 pins_nothing r3
	assert_eq "$(status r2 .store.pinned_bytes)" 8192 "a page for each root of the empty file"
}

pinning() {
	local node

	for node; do
		pins_nothing "$node" || echo "$node"
	done
}

two_of_pin() {
	(($(pinning "$@" | wc -l) == 2)) && listed_is h1 '[.names[].copies]' '[2]'
}

copies_follow_outages_and_a_store_that_vanishes() {
	local first

	content_lab core <<-END
		node core store=0
		node r1
		node r2
		node r3
		host pub
		host h1
		link pub r1
		link h1 core
		link core r1
		link core r2
		link core r3
	END
	random_file file 3M
	nearcast keygen secret --secret
	lab exec pub nearcast publish n file --copies 2 --secret secret -q
	lab kill r1
	wait_until 10 listed_is h1 '[.names[].copies]' '[1]'
	wait_until 50 two_of_pin r2 r3
	lab start r1
	wait_until 20 two_of_pin r1 r2 r3

	first=$(pinning r1 r2 r3 | sed -n 1p)
	rm -r "$(store_of "$first")"
	wait_until 10 listed_is h1 '[.names[].copies]' '[1]'
	assert_contains "$(lab log "$first")" "is gone or cannot be written"
	lab exec h1 nearcast get n -o out --secret secret -q
	assert_same file out/file
	wait_until 50 listed_is h1 '[.names[].copies]' '[2]'
}

on_both_back_ends a_groups_last_version_is_what_it_last_published

test_a_lost_copy_is_made_again() {
	a_lost_copy_is_made_again
}

[[ ! ${MORE_COPIES-} ]] ||
	on_both_back_ends a_lost_copy_is_made_again copies_follow_outages_and_a_store_that_vanishes

run_tests "$@"
