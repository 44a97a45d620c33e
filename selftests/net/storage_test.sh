#!/bin/bash
# Status 0 means that the content is there, on file systems and devices of any kind.
# shellcheck source=selftests/net/storage.sh
source "$(dirname "$0")/storage.sh"

# refuses_both PATH FIRST SECOND: into the folder disk/out, which is left without hidden names.
refuses_both() {
	by_send 1 "$1" disk/out
	says_once h1 "'$2' and '$3' are one name"
	says_once src "'$2' and '$3' are one name"
	by_get 1 "$1" disk/out
	says_once h1 "'$2' and '$3' are one name"
	assert_eq "$(find disk/out -name '.nc-*')" '' "hidden names"
}

test_two_names_that_exfat_takes_for_one_are_both_named() {
	one_target
	mount_exfat disk
	mkdir -p files/inner folders/{Docs,docs} mixed/Été links
	echo lower >files/inner/mark.h
	echo UPPER >files/inner/MARK.h
	touch folders/Docs/a folders/docs/b mixed/été links/l
	ln -s l links/L
	refuses_both files MARK.h mark.h
	refuses_both folders Docs docs
	refuses_both mixed Été été
	refuses_both links L l
	assert_eq "$(find disk/out -type f)" '' "files"
}

test_an_older_file_cannot_stand_for_two_names() {
	one_target
	mount_exfat disk
	mkdir tree
	echo same >tree/mark.h
	by_get 0 tree disk/out
	cp -p tree/mark.h tree/MARK.h
	refuses_both tree MARK.h mark.h
	assert_eq "$(ls disk/out/tree) $(<disk/out/tree/mark.h)" 'mark.h same'
	rm tree/mark.h
	by_get 0 tree disk/out
	assert_same tree/MARK.h disk/out/tree/MARK.h
}

make_tree() {
	mkdir -p tree/{a,b}
	random_file tree/a/large 3M
	echo small | tee tree/a/{1..12} >tree/b/Small
	: >tree/empty
}

test_exfat_takes_a_tree_without_its_modes_but_not_a_symlink() {
	local way

	one_target
	mount_exfat disk
	make_tree
	chmod 3775 tree/b
	receiver_flags=(--timeout 20)
	for way in by_send by_get; do
		$way 0 tree "disk/$way"
		assert_same tree "disk/$way/tree"
		says_once h1 "modes and times may differ"
	done
	ln -s empty tree/link
	by_get 1 tree disk/by_get
	says_once h1 "cannot make the symlink disk/by_get/tree/link: the file system has none; send or publish with --dereference"
}

test_refused_modes_and_times_cost_one_warning_but_a_failing_disk_fails() {
	local way

	one_target
	make_tree
	ln -s empty tree/link
	for way in by_send by_get; do
		tamper target_wrapper fchmod,utimensat error=EPERM
		$way 0 tree "$way"
		assert_same tree "$way/tree"
		says_once h1 "Operation not permitted; content still arrives"
		tamper target_wrapper utimensat error=EIO
		$way 1 tree failed
		says_once h1 "Input/output error"
	done
}

test_a_file_system_without_locks_costs_one_warning() {
	local way

	one_target
	make_tree
	tamper target_wrapper flock error=ENOSYS
	for way in by_get by_send; do
		$way 0 tree "$way"
		assert_same tree "$way/tree"
		assert_eq "$(ls -A "$way")" tree
		says_once h1 "a restart will not resume: cannot lock"
	done
}

test_an_identical_setuid_file_is_left_alone_and_a_new_one_is_warned_of() {
	local way before

	one_target
	mkdir tree
	random_file tree/program 3M
	echo small >tree/script
	chmod 4755 tree/*
	for way in by_get by_send; do
		$way 0 tree "$way"
		says_once src "does not carry setuid"
		says_once h1 "does not carry setuid"
		assert_eq "$(stat -c %a "$way"/tree/* | xargs)" '755 755' "new files' modes"
		chmod 4755 "$way"/tree/*
		before=$(stat -c '%a %i %z' "$way"/tree/*)
		$way 0 tree "$way"
		assert_eq "$(stat -c '%a %i %z' "$way"/tree/*)" "$before" "modes, inodes and ctimes"
		says_once h1 "does not carry setuid"
	done
	printf changed | dd of=tree/program bs=1M seek=2 conv=notrunc status=none
	by_send 0 tree by_send
	assert_same tree by_send/tree
	assert_eq "$(stat -c %a by_send/tree/* | xargs)" '755 4755' "modes after one has changed"
}

test_symlinks_out_of_the_tree_are_warned_of_or_dereferenced() {
	local way host

	one_target
	mkdir -p blobs snapshots/rev
	random_file blobs/1 3M
	echo config >blobs/2
	ln -s ../../blobs/1 snapshots/rev/model
	ln -s ../../blobs/2 snapshots/rev/config
	for way in by_send by_get; do
		source_flags=()
		$way 0 snapshots/rev "$way"
		for host in src h1; do
			says_once "$host" "2 symlinks lead out of the tree"
			says_once "$host" "rev/config -> ../../blobs/2 is the first; send or publish with --dereference"
		done
		source_flags=(--dereference)
		$way 0 snapshots/rev "$way"
		assert_same blobs/1 "$way/rev/model"
		assert_same blobs/2 "$way/rev/config"
		assert_eq "$(cat src.err h1.err | grep -c symlink || true)" 0 "warnings"
	done
	ln -s .. snapshots/rev/up
	exits 1 src at_source send g snapshots/rev
	says_once src "leads back to snapshots/rev, in a loop"
}

# The test holds the device open, so closing it flushes nothing.
test_standard_output_onto_a_device_is_flushed() {
	local way

	one_target
	truncate -s 3M disk
	loop_device disk
	receiver_flags=(--timeout 20)
	for way in by_send by_get; do
		random_file image 3M
		$way 0 image - >"$device"
		assert_same image disk
	done
	random_file image 3M
	by_send 0 - - <image >"$device"
	assert_same image disk
}

test_a_failed_flush_of_standard_output_fails_both_ends() {
	one_target
	random_file image 3M
	receiver_flags=(--timeout 20)
	tamper target_wrapper fsync,fdatasync error=EIO
	by_send 1 image - >copy
	says_once h1 "cannot flush the output: Input/output error"
	says_once src "cannot flush the output: Input/output error"
	by_get 1 image - >copy
	says_once h1 "cannot flush the output: Input/output error"
	receiver_flags+=(--no-sync)
	by_send 0 image - >copy
	by_get 0 image - >copy
}

run_tests "$@"
