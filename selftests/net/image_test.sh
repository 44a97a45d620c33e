#!/bin/bash
# Disk images: holes, block devices, and what an image and its next version cost.
# shellcheck source=selftests/net/released.sh
source "$(dirname "$0")/released.sh"
# shellcheck source=selftests/net/images.sh
source "$(dirname "$0")/images.sh"

mib=$((1 << 20))

image_lab() {
	printf '%s\n' "node r1" "host "{src,pub,h1,h2} "link r1 "{src,pub,h1,h2}" ${1:-loss=0}" | content_lab r1
}

# Has data, holes, written zeros and short runs of zeros, and ends off a sector's boundary in zeros.
patchy_file() {
	{
		head -c 1000000 /dev/urandom && head -c 3000000 /dev/zero
		head -c 5000 /dev/urandom && head -c 20000 /dev/zero && head -c 1M /dev/urandom
	} >"$1"
	truncate --size 7000001 "$1"
}

# from_page HOST TEXT: runs the block of commands in docs/tasks/images.md that begins with that comment.
from_page() {
	local commands

	commands=$(sed -n "/^# $2\$/,/^\`\`\`/p" "$root/docs/tasks/images.md" | sed '$d')
	[[ $commands ]] || fail "docs/tasks/images.md has no commands under '$2'"
	lab exec "$1" env DISK="${disk[$1]-}" bash -ec "$commands"
}

send_as_the_page_says() {
	local host

	for host in h1 h2; do
		from_page "$host" "on each host" 2>"$host.err" &
		receiver_pid[$host]=$!
	done
	from_page src "on the source"
	await_writers h1 h2
	disks_have root.img h1 h2
}

test_the_page_works_and_an_image_and_its_update_cost_little() {
	local first before written

	# Compression stops where the link outruns the CPU.
	image_lab 'rate=40mbit queue=200'
	new_disks 320M h1 h2 pub
	system_files rootfs 24
	from_page src "make the image"
	send_as_the_page_says
	first=$(link_stat r1 h1 .bytes)
	assert_le "$first" $(($(zstd -1 -c root.img | wc -c) * 12 / 10)) "bytes of the image"

	change_image root.img
	written=$(written_bytes h1)
	send_as_the_page_says
	assert_le $(($(link_stat r1 h1 .bytes) - first)) $((first / 10)) "bytes of its next version"
	assert_le $(($(written_bytes h1) - written)) $((2 * mib)) "bytes written for that version"
	disks_are_sound h1 h2

	# Made afresh, it has nearly every file further on than the disks do.
	change_files rootfs
	rm root.img
	from_page src "make the image"
	before=$(link_stat r1 h1 .bytes)
	send_as_the_page_says
	assert_le $(($(link_stat r1 h1 .bytes) - before)) $((first / 10)) "bytes of an image made afresh"
	disks_are_sound h1 h2

	from_page h1 "on the model host"
	from_page pub "on a host that comes later"
	cmp h1.disk pub.disk
}

test_a_sparse_terabyte_costs_its_data() {
	local host

	image_lab
	huge_sparse_file file
	publish file
	start_get h2
	start_receivers h1
	send file --min-receivers 1
	await_writers h1 h2
	for host in h1 h2; do
		assert_eq "$(sparse_digest "out/$host/file")" "$(sparse_digest file)" "$host's size and data"
		assert_le "$(allocated_bytes "out/$host/file")" $((9 * mib)) "disk space on $host"
		assert_le "$(link_stat r1 "$host" .bytes)" $((12 * mib)) "bytes to $host"
		assert_eq "$(result "$host" '[.bytes, .root]')" "$(result src '[1099511627776, .root]')" "size and root"
	done
	assert_le "$(link_stat pub r1 .bytes)" $((16 * mib)) "bytes from the publisher"
	assert_le "$(du -sB1 "$(store_of r1)" | cut -f 1)" $((16 * mib)) "disk space on the node"
}

test_zeros_reach_pipes_and_devices_and_nothing_past_the_image_changes() {
	image_lab
	patchy_file file
	new_disks 8M h1 h2
	cp h1.disk before
	start_writers recv g h1
	lab exec h2 nearcast recv g -o - --quiet | cat >piped &
	send file --min-receivers 2 --compress no
	await_writers h1
	wait $!
	assert_same file piped
	disks_have file h1
	cmp --ignore-initial 7000001 before h1.disk
	assert_le "$(link_stat r1 h1 .bytes)" 2400000 "bytes to h1"

	publish file
	lab exec h2 nearcast get n -o - --quiet | cmp - file
	ln -s "${disk[h2]}" by-id
	lab exec h2 nearcast get n -o by-id --quiet
	disks_have file h2

	random_file stdin 3000001
	start_writers recv g h1
	send - --min-receivers 1 <stdin
	await_writers h1
	disks_have stdin h1
}

# refused TEXT COMMAND...: on h1.
refused() {
	assert_status 1 lab exec h1 "${@:2}"
	assert_contains "$output" "$1"
	assert_same before h1.disk
}

test_what_cannot_go_onto_a_device_leaves_it_untouched() {
	local holder

	image_lab
	new_disks 8M h1
	cp h1.disk before
	truncate --size $((8 * mib + 1)) large
	mkdir tree folder
	echo text | tee tree/a >file
	publish large large
	publish tree tree
	publish file
	refused "has 8388609 bytes, and the device ${disk[h1]} only 8388608" nearcast get large -o "${disk[h1]}"
	refused "more than a single file" nearcast get tree -o "${disk[h1]}"
	refused "do without --delete and --atomic" nearcast get n -o "${disk[h1]}" --atomic
	attach locked h1.disk --read-only
	refused "read-only" nearcast get n -o "${disk[locked]}"
	ln -s "${disk[h1]}" folder/file
	refused "only -o itself may name" nearcast get n -o folder
	assert_eq "$(readlink folder/file)" "${disk[h1]}" "the link"

	start_writers recv g h1
	wait_until 5 status_is r1 '[.groups[].children[]] | length == 1'
	refused "mounted or in use" nearcast get n -o "${disk[h1]}"
	head -c 9M /dev/urandom | send - --min-receivers 1 2>src.err && fail "the sender saw no failure"
	receiver_fails h1 "longer than the 8388608 bytes"
	assert_contains "$(cat h1.err)" "is incomplete"

	mke2fs -q -F -t ext4 "${disk[h1]}"
	unshare --mount sh -c "mount -o ro ${disk[h1]} folder && touch ready && exec sleep 60" &
	holder=$!
	wait_until 5 test -e ready
	cp h1.disk before
	refused "mounted or in use" nearcast get n -o "${disk[h1]}"
	refused "mounted or in use" nearcast recv g -o "${disk[h1]}"
	refused "mounted or in use" nearcast publish n "${disk[h1]}"
	kill "$holder"
}

has_begun() {
	cmp --silent --bytes 2M file "${disk[$1]}"
}

test_an_interrupted_device_says_so_and_resumes() {
	local before

	one_node '' 'rate=50mbit queue=100' | content_lab r1
	random_file file 24M
	new_disks 24M h1
	publish file
	start_writers get n h1
	wait_until 20 has_begun h1
	kill -TERM "${receiver_pid[h1]}"
	receiver_fails h1 "the device ${disk[h1]} is incomplete"
	lab link r1 h1 rate=1000mbit
	before=$(link_stat r1 h1 .bytes)
	start_writers get n h1
	await_writers h1
	disks_have file h1
	assert_ge "$(result h1 .reused_bytes)" 1 "bytes that were there"
	assert_le $(($(link_stat r1 h1 .bytes) - before)) \
		$(($(result h1 '.bytes - .reused_bytes') * 12 / 10 + 100000)) "bytes of the second attempt"
	assert_eq "$(cat h1.err)" "" "messages"
}

released_hosts_get_the_zeros() {
	image_lab
	use old h1
	patchy_file file
	new_disks 8M h2
	start_writers recv g h2
	start_receivers h1
	send file --min-receivers 2
	finish_receivers file h1
	await_writers h2
	disks_have file h2
	publish file
	fetch file h1
}
with_each_release released_hosts_get_the_zeros

run_tests "$@"
