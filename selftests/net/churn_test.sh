#!/bin/bash
# Groups that come and go leave nothing behind in a daemon or its maps.
# shellcheck source=selftests/net/transfers.sh disable=SC2119
source "$(dirname "$0")/transfers.sh"

cycles=${CYCLES:-500}
test_timeout_s=$((120 + cycles / 20))

# ASan would hold on to freed memory, which looks like growth.
export ASAN_OPTIONS=${ASAN_OPTIONS-}:quarantine_size_mb=0:thread_local_quarantine_size_kb=0

churn() {
	local node

	lab exec h1 "$NEARCAST_BIN/../selftests/tools/churn" "$(lab addr r1)" "$(lab addr r2)" "$1"
	for node in r1 r2; do
		wait_until 10 status_is "$node" '.groups == []'
	done
}

heap_kib() {
	awk '$1 == "RssAnon:" { print $2 }' "/proc/$(lab pid "$1")/status"
}

# Prints the numbers of descriptors and of mappings of BPF maps, and of each hash map's entries.
holdings() {
	local pid map

	pid=$(lab pid "$1")
	echo "descriptors $(find "/proc/$pid/fd" -mindepth 1 | wc -l)"
	echo "mappings $(grep -c bpf-map "/proc/$pid/maps")"
	for map in $(find "$(lab maps "$1")" -type f | sort); do
		[[ $(bpftool map show pinned "$map" 2>/dev/null) =~ ^[0-9]+:\ [a-z_]*hash ]] || continue
		echo "${map##*/} $(bpftool -j map dump pinned "$map" | jq length)"
	done
}

test_joins_and_leaves_leave_memory_descriptors_and_maps_flat() {
	local -A heap held
	local node

	lab_up <<-END
		node r1
		node r2
		switch lan
		host h1
		link r1 lan
		link r2 lan
		link h1 lan
	END
	churn 100
	for node in r1 r2; do
		held[$node]=$(holdings "$node") heap[$node]=$(heap_kib "$node")
		assert_contains "${held[$node]}" "mnft_children 0"
	done
	churn "$cycles"
	for node in r1 r2; do
		assert_eq "$(holdings "$node")" "${held[$node]}" "what $node holds"
		# The least allocation, 32 bytes, would show if each of 10,000 cycles lost one.
		assert_le "$(heap_kib "$node")" $((heap[$node] + 64)) "KiB in the heap of $node"
	done
}

run_tests "$@"
