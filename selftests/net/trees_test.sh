#!/bin/bash
# --archive, --exclude, --delete and --atomic, through the programs. rootfs.sh has a real system.
# shellcheck source=selftests/net/trees.sh
source "$(dirname "$0")/trees.sh"

make_tree() (
	mkdir -p tree/{bin,dev,etc,lib/old,tmp}
	cd tree
	random_file bin/large 3M
	echo su >bin/su
	echo ping >bin/ping
	echo old | tee etc/motd etc/gone lib/old/file >tmp/own.log
	ln bin/large lib/same
	ln -s /bin/su lib/link
	mknod dev/char c 60 1
	mknod dev/block b 60 2
	mkfifo dev/fifo
	python3 -c 'import os, stat; os.mknod("dev/socket", stat.S_IFSOCK)'
	chown -h 12:34 bin/su etc etc/motd lib/link dev/block
	chmod 6755 bin/su
	chmod 1777 tmp
	setcap cap_net_raw+ep bin/ping
	setfattr -n user.note -v one etc etc/motd
	setfattr -h -n trusted.note -v two lib/link
	setfacl -m u:56:rw,d:g:78:rx etc
)

edit_tree() (
	cd tree
	rm -r etc/gone lib/old dev/fifo lib/link
	echo new | tee etc/motd lib/old >dev/fifo
	mkdir lib/link
	ln bin/su lib/link/su
	setcap -r bin/ping
	setfattr -x user.note etc
	setfacl -k etc
)

test_a_tree_and_its_next_version_arrive_faithfully() {
	local host

	star 3 | content_lab r1
	make_tree
	assert_status 1 send tree
	assert_contains "$output" "tree/dev/block: it is a device; carry it with --archive, or leave it out with --exclude"

	for _ in first next; do
		push_archive tree --exclude '*.log'
		lab exec src nearcast publish n tree --archive --exclude '*.log' --json >pub.json
		assert_eq "$(result pub .root)" "$(result src .root)" "the published root"
		get_archive h3 --atomic
		for host in h1 h2 h3; do
			assert_faithful tree "$host" --exclude '*.log'
		done
		[[ ! -e tree/etc/gone ]] && break

		assert_le "$(result h1 .bytes)" $(((3 << 20) + 100)) "content, with two names of one file"
		for host in h1 h2 h3; do
			[[ ! -e out/$host/tree/tmp/own.log ]] || fail "an excluded file came to $host"
			echo "$host" >"out/$host/tree/tmp/own.log"
		done
		edit_tree
	done
	for host in h1 h2 h3; do
		assert_eq "$(cat "out/$host/tree/tmp/own.log")" "$host" "the excluded file"
		assert_ge "$(result "$host" .reused_bytes)" $((3 << 20)) "bytes that $host reused"
	done

	# The rest of the tree is not a part's to delete.
	: >out/h3/tree/bin/extra
	touch -r tree/bin out/h3/tree/bin
	get_archive h3 --only tree/bin --atomic
	assert_faithful tree h3 --exclude '*.log'

	assert_status 0 lab exec h1 nearcast get n -o plain
	assert_contains "$output" "left out, as this receiver has not said --archive: owners (4)"
}

a_released_receiver_refuses_an_archive() {
	star 2 | content_lab r1 --use h2=old
	make_tree
	start_receivers h1 h2
	assert_status 1 send tree --archive --min-receivers 2
	receiver_fails h2 "the listing has version 2, not 1"
	assert_exit "${receiver_pid[h1]}" 0
	assert_same tree/bin out/h1/tree/bin

	lab exec src nearcast publish n tree --archive
	start_get h2
	receiver_fails h2 "the listing has version 2, not 1"
	[[ ! -e out/h2/tree ]] || fail "the released receiver wrote something"
}

with_each_release a_released_receiver_refuses_an_archive

run_tests "$@"
