#!/bin/bash
# Compression, runs of zeros and secrets, through nodes and with released programs.
# shellcheck source=selftests/net/released.sh
source "$(dirname "$0")/released.sh"

tools=$NEARCAST_BIN/../selftests/tools

# text_file PATH LINES: 26 bytes a line, of which zstd leaves about a tenth.
text_file() {
	seq -f 'Private-content %09.0f' "$2" >"$1"
}

# costs HOST COMMAND...: sets $cost to the bytes that r1 has sent the host meanwhile.
costs() {
	cost=$(link_stat r1 "$1" .bytes)
	"${@:2}"
	cost=$(($(link_stat r1 "$1" .bytes) - cost))
}

# push PATH HOST [FLAG...]: the file "stdin" goes as a stream.
push() {
	local source=$1

	start_receivers "$2"
	if [[ $1 == stdin ]]; then
		send - --min-receivers 1 "${@:3}" <stdin
	else
		send "$1" --min-receivers 1 "${@:3}"
	fi
	finish_receivers "$source" "$2"
}

test_what_shrinks_travels_compressed_and_zeros_not_at_all() {
	local size=2600000

	star 2 'rate=50mbit loss=1%' | content_lab r1
	text_file file 100000
	cp file stdin
	costs h1 push file h1 --compress no
	assert_ge "$cost" $size "bytes of a file with --compress no"
	rm -r out
	costs h1 push file h1
	assert_le "$cost" $((size / 4)) "bytes of a file"
	costs h1 push stdin h1
	assert_le "$cost" $((size / 4)) "bytes of a stream"

	text_file file 300000
	costs h1 push file h1
	assert_ge "$(result h1 .reused_bytes)" $((size - (2 << 20))) "bytes reused"
	assert_le "$cost" $((3 * size / 4)) "bytes of an update"

	tr 0-9 a-j <stdin >other
	publish other n src
	assert_le "$(result src .moved_bytes)" $((size / 4)) "bytes published"
	costs h2 fetch other h2
	assert_le "$cost" $((size / 4)) "bytes fetched"

	truncate -s 1T sparse
	random_file data 1M
	dd if=data of=sparse bs=1M seek=700000 conv=notrunc status=none
	start_receivers h2
	costs h2 send sparse --min-receivers 1
	assert_exit "${receiver_pid[h2]}" 0
	assert_le "$cost" $((3 << 20)) "bytes of a sparse TiB"
	assert_eq "$(stat -c %s out/h2/sparse) $(result src .bytes)" "$((1 << 40)) $((1 << 40))" "its size"
	assert_le "$(du -k out/h2/sparse | cut -f 1)" 2048 "its KiB on disk"
	dd if=out/h2/sparse bs=1M skip=700000 count=1 status=none | cmp - data
}

make_private_tree() {
	mkdir -p Private-tree
	text_file Private-tree/Private-name 60000
	ln -s Private-target Private-tree/link
	cp Private-tree/Private-name stdin
}

# Sends, streams and publishes, with these flags, while src and h1 are recorded. One attempt fails
# at a file's name, which its messages have.
share_privately() {
	local host pids=()

	for host in src h1; do
		rm -f $host.capture
		lab exec $host "$tools/intruder" record $host.capture >&2 &
		pids+=($!)
		wait_until 20 test -e $host.capture
	done
	rm -rf out
	mkdir -p out/h1/Private-tree/Private-name
	start_receivers h1
	assert_status 1 send Private-tree --min-receivers 1 "$@"
	receiver_fails h1 Private-name
	rm -r out
	push Private-tree h1 "$@"
	push stdin h1 "$@"
	lab exec src nearcast publish n Private-tree --quiet "$@"
	fetch Private-tree h1
	kill "${pids[@]}"
	for host in src h1; do
		"$tools/open_capture" "$(lab exec src printenv NEARCAST_KEY_FILE)" <$host.capture
	done >opened
	assert_ge "$(stat -c %s opened)" $((2 * $(stat -c %s stdin))) "bytes that the network's key opens"
}

# private_words PATH: the kinds of private text in it, or below it.
private_words() {
	{ grep -rahoE 'Private-(content|name|target|tree)' "$1" || true; } | sort -u | cut -d - -f 2 | xargs
}

# refused TEXT COMMAND...: at h2, which gets no file and prints nothing private.
refused() {
	assert_status 1 lab exec h2 nearcast "${@:2}"
	assert_contains "$output" "$1"
	[[ $output != *Private* ]] || fail "it has printed: $output"
	assert_eq "$(find out/h2 -mindepth 1 2>/dev/null)" "" "what h2 has written"
}

# refuses_a_push TEXT FLAG...: with those flags, h2 cannot take what h1 can.
refuses_a_push() {
	local what

	for what in Private-tree -; do
		rm -rf out
		start_receivers h1
		lab exec src nearcast send g $what --min-receivers 2 --secret secret <stdin 2>src.err &
		refused "$1" recv g -o out/h2 --timeout 20 "${@:2}"
		assert_exit $! 1
		assert_contains "$(<src.err)" "$1" "the sender's messages"
		finish_receivers "${what/#-/stdin}" h1
	done
}

test_the_networks_key_reads_nothing_under_a_secret() {
	star 2 rate=200mbit | content_lab r1
	make_private_tree
	nearcast keygen secret --secret
	nearcast keygen other --secret

	receiver_flags+=(--secret secret)
	share_privately --secret secret
	assert_eq "$(private_words opened)" "" "in the captures"
	assert_ge "$(du -sb "$(store_of r1)" | cut -f 1)" "$(stat -c %s stdin)" "bytes in the store"
	assert_eq "$(private_words "$(store_of r1)")" "" "in the store"

	refused "--secret FILE" get n -o out/h2
	refused "--secret FILE" get n -o - --only Private-tree/Private-name
	refused "--secret FILE" ls n
	refused "another secret" get n -o out/h2 --secret other
	refuses_a_push "--secret FILE"
	refuses_a_push "another secret" --secret other

	# The same search does find what has no secret.
	unset 'receiver_flags[-1]' 'receiver_flags[-1]'
	share_privately --compress no
	assert_eq "$(private_words opened)" "content name target tree" "in the captures, with no secret"
	assert_eq "$(private_words "$(store_of r1)")" "content name target tree" "in the store, with none"
	refused "not encrypted" get n -o out/h2 --secret secret
}

test_updates_replicas_and_signatures_work_under_a_secret() {
	star 2 loss=1% | content_lab r1
	nearcast keygen secret --secret
	nearcast keygen signer --signer
	receiver_flags+=(--secret secret --trust signer.pub)
	whole_blocks_file file 8M
	push file h1 --secret secret --sign signer --publish n
	assert_eq "$(result h1 '.signer | length > 0')" true "whether h1 names a signer"
	fetch file h2

	echo changed | dd of=file bs=1k seek=5000 conv=notrunc status=none
	costs h1 push file h1 --secret secret --sign signer
	assert_eq "$(result h1 .reused_bytes)" $((6 << 20)) "bytes that a push has reused"
	assert_le "$cost" $((3 << 20)) "bytes of the update"
	lab exec src nearcast publish n file --secret secret --sign signer --json --quiet >src.json
	assert_le "$(result src .moved_bytes)" $(((2 << 20) + 10000)) "bytes published anew"
	assert_eq "$(result src .root)" "$(result h1 .root)" "the root of the name and of the push"
	start_get h2
	finish_receivers file h2
	assert_eq "$(result h2 .reused_bytes)" $((6 << 20)) "bytes that get has reused"
}

# The stream is compressed, and waits for its input, by the time that old1 comes.
come_late_to_a_stream() {
	rm -rf out feed
	mkfifo feed
	start_receivers new1
	lab exec src nearcast send g - --min-receivers 1 --json <feed >src.json 2>src.err &
	sender_pid=$!
	exec 3>feed
	head -c 3M stdin >&3
	wait_until 20 link_stat_is r1 new1 ".bytes > $(link_stat r1 new1 .bytes) + 50000"
	start_receivers old1 3>&-
	wait_until 20 grep -q "runs an older release" src.err
	tail -c +$(((3 << 20) + 1)) stdin >&3
	exec 3>&-
	finish_sender
	finish_receivers stdin new1 old1
}

released_programs_take_what_shrinks_and_nothing_secret() {
	local what

	printf '%s\n' "node r1" "host "{src,old1,new1} "link src r1" "link r1 "{old1,new1}" rate=200mbit loss=1%" |
		content_lab r1 --use r1=old --use old1=old
	text_file stdin 200000
	cp stdin file
	truncate -s +1M file
	costs new1 push file new1
	assert_le "$cost" 1300000 "bytes through a released node"
	rm -r out
	deliver file old1 new1
	start_receivers old1 new1
	send - --min-receivers 2 <stdin
	finish_receivers stdin old1 new1
	costs new1 come_late_to_a_stream
	assert_le "$cost" 2600000 "bytes of the stream to the new receiver"
	publish file n src
	fetch file new1
	upgrade r1
	await_registration r1
	publish file n src
	fetch file old1

	nearcast keygen secret --secret
	lab exec src nearcast publish n file --secret secret --quiet
	rm -r out
	start_get old1
	assert_exit "${receiver_pid[old1]}" 1
	for what in file -; do
		start_receivers old1
		assert_status 1 send $what --min-receivers 1 --secret secret <stdin
		assert_contains "$output" "cannot take content under --secret"
		assert_exit "${receiver_pid[old1]}" 1
	done
	assert_eq "$(find out -type f -size +1 2>/dev/null)" "" "what the released host has written"
}

with_each_release released_programs_take_what_shrinks_and_nothing_secret

run_tests "$@"
