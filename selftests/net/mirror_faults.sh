#!/bin/bash
# The mirror among hosts that die, lie or come late, and without its node or its spool.
# shellcheck source=selftests/net/gateway.sh
source "$(dirname "$0")/gateway.sh"

declare -A client_pid

# mirror_lab BLOB_SIZE [GATEWAY_FLAG...]: sets $digest, and $name which starts the blob's groups.
mirror_lab() {
	local host

	two_racks "" | content_lab r1 "${lab_flags[@]}"
	start_mock_registry
	build_image 1K
	for host in h1 h2 h3; do
		start_gateway "$host" "${mirror_flags[@]}" "${@:2}"
	done
	digest=$(random_blob "$1")
	name=oci/${digest/://}
}
lab_flags=()

# start_client HOST [BYTES]: returns once it has that many.
start_client() {
	rm -f "$1.blob"
	ask "$1" "/v2/team/app/blobs/$digest" --fail --no-buffer -o "$1.blob" &
	client_pid[$1]=$!
	[[ ! ${2-} ]] || wait_until 20 size_reaches "$1.blob" "$2"
}

finish_clients() {
	local host

	for host; do
		wait "${client_pid[$host]}" || fail "$host's client ended with $?: $(<"$host.log")"
		cmp "$host.blob" "$(blob_file "$digest")"
	done
}

downloads_reach() {
	(($(requests '.port == 8443 and .method == "GET"') == $1))
}

has_group() {
	status_is r2 "any(.groups[]; .name == \"$1\")"
}

# h8 takes the lock, and never fetches anything.
squat() {
	lab exec h8 nearcast send "$name/lock" - --min-receivers 9 --quiet < <(sleep 100) &
	wait_until 10 has_group "$name/lock"
}

test_a_holder_that_dies_is_replaced() {
	mirror_lab 6M
	echo 4000000 >pause
	start_client h1 3900000
	start_client h2 3900000
	start_client h3 3900000
	kill -KILL "${gateway_pid[h1]}"
	assert_exit "${client_pid[h1]}" 18
	wait_until 20 downloads_reach 2
	rm pause
	finish_clients h2 h3
	downloads_reach 2
	assert_eq "$(requests '.port == 8443 and .range')" 1 "downloads that went on from the middle"
}

test_a_latecomer_gets_a_stream_of_its_own() {
	mirror_lab 100M
	echo 95000000 >pause
	start_client h1 1
	start_client h2 94000000
	start_client h3 94000000
	has_group "$name/2" || status_is r1 "any(.groups[]; .name == \"$name/2\")"
	rm pause
	finish_clients h1 h2 h3
	downloads_reach 1
}

test_a_host_that_keeps_the_lock_only_delays() {
	mirror_lab 1M --patience 3
	squat
	start_client h1
	finish_clients h1
	assert_contains "$(<h1.log)" "is too slow"
}

test_a_trickle_only_delays() {
	mirror_lab 1M --patience 3
	squat
	for i in {0..300}; do
		dd if="$(blob_file "$digest")" bs=100 skip="$i" count=1 status=none
		sleep 0.2
	done | lab exec h8 nearcast send "$name/1" - --quiet &
	start_client h1 100
	finish_clients h1
	assert_contains "$(<h1.log)" "is too slow"
}

# lie HOST: streams wrong bytes to it. The last of them come when the file `go` is there.
lie() {
	rm -f go
	squat
	{
		head -c 500K /dev/urandom
		wait_until 30 test -e go
		head -c 524K /dev/urandom
	} | lab exec h8 nearcast send "$name/1" - --quiet &
	start_client "$@"
}

test_a_wrong_stream_completes_nothing_and_fails_once() {
	mirror_lab 1M
	lie h1 400000
	touch go
	assert_exit "${client_pid[h1]}" 18
	start_client h1
	finish_clients h1

	digest=$(random_blob 1M)
	name=oci/${digest/://}
	lie h1
	sleep 2
	touch go
	finish_clients h1
	assert_eq "$(grep -c "another host has given bytes" h1.log)" 2 "lies"
}

test_pulls_go_on_without_the_node() {
	mirror_lab 1M
	lab kill r1
	start_client h1
	finish_clients h1
}

test_a_blob_that_is_not_kept_is_still_shared() {
	mirror_lab 3M --keep 0
	echo 1000000 >pause
	start_client h1 900000
	start_client h2 900000
	rm pause
	finish_clients h1 h2
	downloads_reach 1
	assert_eq "$(lab exec h1 nearcast ls)" ""
}

test_a_full_spool_is_emptied_or_said() {
	mirror_lab 3M
	mkdir small
	launch_gateway h4 bash -c 'mount -t tmpfs -o size=4M spool small && exec "$@"' bash \
		nearcast gateway "${mirror_flags[@]}" --spool small
	start_client h4
	finish_clients h4
	assert_http 507 h4 "/v2/team/app/blobs/$(random_blob 5M)"
	wait_until 10 ask h4 "/v2/team/app/blobs/$(random_blob 3M)" --fail -o body
}

test_blobs_are_shared_under_publishers_and_a_secret() {
	nearcast keygen signer --signer
	nearcast keygen release --signer
	nearcast keygen secret --secret
	echo "oci/ $(<signer.pub)" >publishers
	chmod 755 .
	lab_flags=(--set "publishers=$PWD/publishers")
	mirror_lab 3M --sign signer --secret secret --trust release.pub
	echo 1000000 >pause
	start_client h1 900000
	start_client h2 900000
	rm pause
	finish_clients h1 h2
	wait_until 10 lab exec h3 nearcast get "$name" -o - --secret secret --trust signer.pub --quiet >copy
	assert_status 1 lab exec h3 nearcast get "$name" -o -
	start_client h3
	finish_clients h3
	downloads_reach 1
}

run_tests "$@"
