#!/bin/bash
# Released programs and new ones work together, in every mix. Every lab has a key, and a host is
# named for the programs that it runs.
# shellcheck source=selftests/net/released.sh
source "$(dirname "$0")/released.sh"

hosts=(old1 new1 old2 new2)
rack=(old1 old2 new1 new2 new3)

# from_each_sender COMMAND...
from_each_sender() {
	local age

	for age in old new; do
		echo "src is $age: $*"
		use "$age" src
		"$@"
	done
}

# deliver_with_repairs HOST...: each is behind a lossy link.
deliver_with_repairs() {
	local host

	deliver_afresh "$@"
	for host; do
		assert_ge "$(result "$host" .repair_packets)" 1 "repairs at $host"
	done
}

# stream HOST...
stream() {
	rm -rf out
	random_file stdin 300000
	start_receivers "$@"
	send - --min-receivers $# <stdin
	finish_receivers stdin "$@"
	all_verified 300000 "$@"
}

# A tree, so that every kind of entry is in the listing.
make_tree() {
	rm -rf tree
	mkdir -p tree/empty
	random_file tree/large 2500000
	random_file tree/small 1000
	ln -s large tree/link
}

# deliver_tree HOST...
deliver_tree() {
	rm -rf out
	make_tree
	deliver tree "$@"
	all_verified 2501000 "$@"
}

# share_content PUBLISHER WITHDRAWER: every host lists and fetches the name.
share_content() {
	local host

	rm -rf out
	make_tree
	publish tree "of-$1" "$1"
	for host in "${hosts[@]}"; do
		assert_eq "$(lab exec "$host" nearcast ls --json | jq -c '[.names[] | [.name, .bytes]]')" \
			"[[\"of-$1\",2501000]]" "the names at $host"
		start_get "$host" "of-$1"
	done
	finish_receivers tree "${hosts[@]}"
	lab exec "$2" nearcast unpublish "of-$1"
}

# two_nodes AGE AGE: src, then r1, which is the resolver, then r2. Each has an old and a new host.
two_nodes() {
	local host

	content_lab r1 --use "r1=$1" --use "r2=$2" --use old1=old --use old2=old <<-END
		node r1
		node r2
		host src
		$(printf 'host %s\n' "${hosts[@]}")
		link src r1 loss=1%
		link r1 r2 loss=1%
		$(printf 'link r1 %s loss=2%%\n' old1 new1)
		$(printf 'link r2 %s loss=2%%\n' old2 new2)
	END
	runs "$1" r1
	runs "$2" r2
	from_each_sender deliver_with_repairs "${hosts[@]}"
	from_each_sender stream "${hosts[@]}"
	share_content old1 new2
	share_content new2 old1
	for host in "${hosts[@]}"; do
		assert_eq "$(lab exec "$host" nearcast status --json |
			jq -c '.counters | [.odata_forwarded > 0, .drop_malformed, .drop_version, .control_malformed]')" \
			'[true,0,0,0]' "data forwarded, and datagrams not understood, at $host's node"
	done
}

two_old_nodes() { two_nodes old old; }
an_old_node_above_a_new_one() { two_nodes old new; }
a_new_node_above_an_old_one() { two_nodes new old; }
two_new_nodes() { two_nodes new new; }

# flat KIND [LINE...]: prints a topology with src and the rack, all of that kind, on one switch.
flat() {
	printf '%s\n' "switch lan" "${@:2}" "$1 src" "link src lan"
	printf "$1 %s\\n" "${rack[@]}"
	printf 'link lan %s loss=1%%\n' "${rack[@]}"
}

a_sender_with_no_node_across_a_router() {
	flat host | sed 's/^switch/router/' | lab_up --use old1=old --use old2=old
	receiver_flags+=(--node "$(lab addr src)")
	from_each_sender deliver_with_repairs "${rack[@]}"
	from_each_sender stream "${rack[@]}"
}

# On one switch, what arrives is checked, and not who made the copies.
a_switch_with_no_node() {
	flat host | lab_up --use old1=old --use old2=old
	receiver_flags+=(--node "$(lab addr src)")
	from_each_sender deliver_tree "${rack[@]}"
}

a_switch_with_one_node_and_no_multicast() {
	flat host 'node r1 lan_receivers=0' 'link r1 lan' | lab_up --use r1=old --use old1=old --use old2=old
	from_each_sender deliver_afresh "${rack[@]}"
	upgrade r1
	from_each_sender deliver_afresh "${rack[@]}"
}

# share_a_multicast_copy AGE: of the node.
share_a_multicast_copy() {
	runs "$1" r1
	rm -rf out feed stop
	start_stream "${rack[@]}"
	wait_until 10 status_is r1 '[.groups[].children[] | select(.multicast)] | length == 5'
	flows r1
	end_stream "${rack[@]}"
	all_verified "$(stat -c %s stdin)" "${rack[@]}"
}

a_switch_with_one_node_and_a_multicast_copy() {
	flat host 'node r1' 'link r1 lan' | lab_up --use r1=old --use old1=old --use old2=old
	share_a_multicast_copy old
	upgrade r1
	use old src
	share_a_multicast_copy new
}

a_switch_with_a_node_on_every_host() {
	flat node | lab_up --set resolver=new1 --use src=old --use old1=old --use old2=old
	runs old old1 old2
	runs new new1 new2 new3
	await_registration src "${rack[@]}"
	from_each_sender deliver_afresh "${rack[@]}"
	upgrade src
	from_each_sender deliver_afresh "${rack[@]}"
}

# come_late AGE: of the node. The transfer is in format 2 by the time that old1 joins.
come_late() {
	rm -rf out
	runs "$1" r1
	make_tree
	random_file tree/larger 9M
	start_receivers new1
	lab link r1 new1 drop=odata skip=2000 count=all
	lab link r1 new1 drop=rdata count=all
	start_sender tree --min-receivers 1 --rate 100mbit
	flows r1
	start_receivers old1
	finish_receivers tree old1
	lab link r1 new1 drop=none
	finish_receivers tree new1
	finish_sender
	all_verified $((2501000 + (9 << 20))) new1 old1
	assert_eq "$(result new1 '.root | length')" 64 "digits of the root, which only format 2 has"
	assert_contains "$(cat src.err)" "runs an older release, so it gets a copy"
}

an_old_receiver_that_comes_late() {
	printf '%s\n' "node r1" "host "{src,old1,new1} "link src r1" "link r1 old1 loss=1%" "link r1 new1 loss=0" |
		lab_up --use r1=old --use old1=old
	come_late old
	upgrade r1
	come_late new
}

with_each_release an_old_receiver_that_comes_late two_old_nodes an_old_node_above_a_new_one a_new_node_above_an_old_one two_new_nodes \
	a_sender_with_no_node_across_a_router a_switch_with_no_node a_switch_with_one_node_and_no_multicast \
	a_switch_with_one_node_and_a_multicast_copy a_switch_with_a_node_on_every_host

run_tests "$@"
