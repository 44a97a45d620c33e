#!/bin/bash
# A host that has the network key cannot push under another's name, nor change what it relays.
# shellcheck source=selftests/net/relays.sh
source "$(dirname "$0")/relays.sh"
# shellcheck source=selftests/net/released.sh
source "$(dirname "$0")/released.sh"

tools=$NEARCAST_BIN/../selftests/tools

signers() {
	local name

	for name; do
		nearcast keygen "$name" --signer
	done
}

# hup NODE COUNTER: has it read its files again, and waits for that counter to grow.
hup() {
	local before

	before=$(status "$1" ".counters.$2")
	kill -HUP "$(lab pid "$1")"
	wait_until 5 status_is "$1" ".counters.$2 > $before"
}

# audited NODE PATTERN
audited() {
	lab log "$1" | grep -qE "audit: $2" || fail "$1 has not logged '$2': $(lab log "$1")"
}

# is_forbidden HOST ARGUMENT...
is_forbidden() {
	assert_status 1 lab exec "$1" nearcast send "${@:2}"
	assert_contains "$output" 'does not let this sender use that name'
}

test_keygen_makes_signers_and_secrets_and_damaged_files_are_refused() {
	signers release
	assert_eq "$(stat -c %a release release.pub | xargs) $(wc -l <release.pub)" "600 644 1"
	assert_status 1 nearcast keygen release --signer
	mv release away
	assert_status 1 nearcast keygen release --signer
	[[ ! -e release ]] || fail "a signer was made beside another's public key"
	assert_status 2 nearcast keygen --signer
	assert_status 2 nearcast keygen x --signer --secret
	nearcast keygen secret --secret
	assert_eq "$(stat -c %a secret) $(cut -d : -f 1 secret)" "600 nearcast-secret-1"

	assert_status 1 nearcast send g secret --sign release.pub --node 127.0.0.1:9
	assert_contains "$output" "release.pub:1: this is a public key, not a signer's private key"
	: >empty
	assert_status 1 nearcast recv g -o out --trust empty --node 127.0.0.1:9
	assert_contains "$output" "there is no public key"
	printf '%s\n' 'interfaces = eth0' 'open = yes' "publishers = $PWD/publishers" >node.conf
	printf '%s\n' "a/ $(cat release.pub)" "b/ $(head -c 60 release.pub)" >publishers
	assert_status 2 nearcastd --config node.conf --check
	assert_contains "$output" "publishers:2: this is not a public key"
}

start_trusting() {
	local -a receiver_flags=("${receiver_flags[@]}" --trust release.pub)

	start_receivers "$@"
}

# refuses TEXT SENDER_ARGUMENT...: h1 keeps its files, and h2 writes nothing to standard output.
refuses() {
	start_trusting h1
	lab exec h2 nearcast recv g -o - --trust release.pub --timeout 20 >piped 2>h2.err &
	receiver_pid[h2]=$!
	assert_status 1 lab exec src nearcast send g --min-receivers 2 "${@:2}"
	receiver_fails h1 "$1"
	receiver_fails h2 "$1"
	assert_eq "$(stat -c %s piped)" 0 "bytes on standard output"
	assert_same kept out/h1
}

only_what_a_trusted_signer_has_signed_is_written() {
	star 3 loss=1% | lab_up
	signers release stranger
	assert_contains "$(lab exec h1 nearcast doctor)" "lets every host publish"
	random_file file 6M
	use old h3
	start_receivers h2 h3
	start_trusting h1
	send file --min-receivers 3 --sign release
	finish_receivers file h1 h2 h3
	assert_eq "$(result h1 '[.signer, .version, .bad_segments]')" \
		"[\"$(cat release.pub)\",$(result src .version),0]"
	random_file stdin 3M
	start_receivers h2 h3
	start_trusting h1
	send - --min-receivers 3 --sign release <stdin
	finish_receivers stdin h1 h2 h3

	cp -r out/h1 kept
	random_file file 100K
	refuses "is not signed" file
	refuses "signed by $(cat stranger.pub), which is not in the trust file" file --sign stranger
	refuses "is not signed" - <file
	use old src
	refuses "is not signed" file
}

a_node_lets_only_its_publishers_send() {
	signers release stranger
	printf '%s\n' "g $(cat release.pub)" "theirs/ $(cat stranger.pub)" >publishers
	lab_up <<-END
		node r1 publishers=$PWD/publishers
		node r2
		host src
		host evil
		host far
		host h1
		link r1 r2
		link src r1
		link evil r1
		link far r2
		link h1 r1
	END
	assert_contains "$(lab exec h1 nearcast doctor)" "only the signers in"
	random_file file 1M
	lab exec src "$tools/intruder" record capture >&2 &
	wait_until 20 test -e capture
	start_receivers h1
	is_forbidden evil g file
	is_forbidden evil g file --sign stranger
	is_forbidden evil $'unlisted"\n' file --sign stranger
	# Its own node has no such file, so there it is the resolver that refuses.
	is_forbidden far g file --sign stranger
	use old evil
	assert_status 1 lab exec evil nearcast send g file
	assert_contains "$output" "cannot join"
	use new evil
	assert_eq "$(link_stat r1 h1 '.types | [.odata, .announce] | add // 0')" 0 "what has reached h1"
	send file --min-receivers 1 --sign release
	finish_receivers file h1
	assert_eq "$(lab exec evil "$tools/replay_proof" capture | xargs)" "13 13" "the answers to a replay"
	audited r1 "send allowed name=\"g\" signer=$(cat release.pub) from=$(lab addr src):[0-9]+ version=[1-9]"
	audited r1 "send refused name=\"g\" signer=none from=$(lab addr evil):.* reason=\"it is not signed"
	audited r1 "send refused name=\"unlisted.x22.x0a\" signer=$(cat stranger.pub)"
	audited r1 "send refused .* reason=\"its proof was made for another"
	audited r1 "send refused .* reason=\"its signature is bad"
	audited r2 "send refused name=\"g\" signer=$(cat stranger.pub) .*resolver"

	rm -r out
	start_receivers h1
	lab exec far nearcast send g file --min-receivers 1 --sign release --quiet
	finish_receivers file h1
	: >publishers
	hup r1 reloads_refused
	is_forbidden evil g file
}

with_each_release only_what_a_trusted_signer_has_signed_is_written a_node_lets_only_its_publishers_send

# start_endless HOST GROUP: signs with the key that is named after the group. Sets $sender_pid.
start_endless() {
	lab exec h1 nearcast recv "$2" -o - --quiet >/dev/null 2>&1 &
	lab exec "$1" nearcast send "$2" - --sign "$2" --min-receivers 1 --rate 5mbit </dev/urandom 2>"$2.err" &
	sender_pid=$!
}

test_sighup_revokes_a_signer_and_ends_its_sends() {
	local near far

	signers a b
	printf '%s\n' "a $(cat a.pub)" "b $(cat b.pub)" >publishers
	lab_up <<-END
		node r1 publishers=$PWD/publishers
		node r2
		host src
		host far
		host h1
		link r1 r2
		link src r1
		link far r2
		link h1 r1
	END
	start_endless src a
	near=$sender_pid
	start_endless far b
	far=$sender_pid
	wait_until 20 status_is r1 '[.groups[] | select(.odata_packets > 0)] | length == 2'
	# A daemon that starts again adopts the senders, and has them prove themselves anew.
	lab kill r1
	lab start r1
	flows r1
	echo "b $(cat b.pub)" >publishers
	hup r1 reloads
	assert_exit "$near" 1
	assert_contains "$(cat a.err)" 'does not let this sender use that name'
	audited r1 "send refused name=\"a\" signer=$(cat a.pub)"
	flows r1
	kill -0 "$far"
	echo "a $(cat a.pub)" >publishers
	hup r1 reloads
	assert_exit "$far" 1
	assert_contains "$(cat b.err)" 'does not let this sender use that name'
}

# begin_with_bad_relay HOW: h1 joins first, which puts it at the top of a stripe's tree.
begin_with_bad_relay() {
	rm -rf out
	lab exec h1 "$tools/bad_relay" "$1" g out/h1 >h1.json 2>h1.err &
	receiver_pid[h1]=$!
	wait_until 10 status_is r1 '[.groups[].children[]] | length == 1'
	others_than h1
	start_receivers "${others[@]}"
}

# only_h1_is_named FAULT CHILDS_WORDS: in what the node has logged since the last call.
only_h1_is_named() {
	local address named

	address=$(lab addr h1)
	named=$(lab log r1 | tail -n "+$((logged + 1))" | grep -E 'altered|withheld' || true)
	logged=$(lab log r1 | wc -l)
	assert_ge "$(result h1 .spoiled)" 1 "spoiled packets"
	assert_eq "$(sed -E 's/.*: relay ([0-9.]+):[0-9]+ (.*) [0-9.:]+, .*/\1 \2/' <<<"$named")" "$address $1"
	grep -qE "relay $address:[0-9]+ $2" h?.err || fail "no child has named $address: $(cat h?.err)"
	wait_until 10 status_is r1 '.groups == []'
}

test_a_relay_that_spoils_data_changes_no_byte_and_is_named() {
	local how logged=0

	flat one-node 6 loss=0
	signers release
	random_file file 6M
	# No signature is needed to find these out.
	for how in alter resize; do
		begin_with_bad_relay "$how"
		send file --min-receivers 6 --rate 25mbit
		finish_receivers file "${hosts[@]}"
		only_h1_is_named "has passed on altered data to" "has passed on altered data"
	done

	receiver_flags+=(--trust release.pub)
	begin_with_bad_relay forge
	wait_until 10 status_is r1 '[.groups[].children[]] | length == 6'
	for _ in {1..60}; do
		head -c 500 /dev/urandom
		sleep 0.03
	done | tee stdin | send - --min-receivers 6 --sign release
	finish_receivers stdin "${hosts[@]}"
	only_h1_is_named "has passed on altered data to" "has passed on altered data"

	begin_with_bad_relay withhold
	send file --min-receivers 6 --rate 10mbit --sign release
	finish_receivers file "${hosts[@]}"
	only_h1_is_named "has withheld data from" "does not pass on"
}

# manual_step NUMBER: that block of commands in docs/tasks/security.md, with its two folders moved here.
manual_step() {
	awk -v wanted="$1" '/^```/ { inside = /^```sh/ && ++blocks == wanted; next } inside' "$root/docs/tasks/security.md" |
		sed "s|/etc/nearcast|$PWD/etc|g; s|/srv|$PWD/srv|g"
}

test_the_setup_in_the_manual_works_as_it_is_written() {
	star 2 | lab_up
	mkdir etc bin
	ln -s "$(dirname "$(lab exec src printenv NEARCAST_KEY_FILE)")/r1.conf" etc/nearcastd.conf
	printf '%s\n' '#!/bin/sh' "test \"\$*\" = 'reload nearcastd' && kill -HUP $(lab pid r1)" >bin/systemctl
	chmod +x bin/systemctl
	lab exec src bash -ec "$(manual_step 1)"
	cp publishers etc/publishers
	cp release.key.pub etc/trust
	PATH=$PWD/bin:$PATH lab exec r1 bash -ec "$(manual_step 2)"
	wait_until 5 status_is r1 '.publishers == 1'
	lab exec h1 bash -ec "$(manual_step 3)" 2>h1.err &
	for _ in 1 2; do
		random_file os.img 1M
		lab exec src bash -ec "$(manual_step 4)"
		wait_until 10 cmp -s os.img srv/os/os.img
	done
	is_forbidden h2 fleet/os publishers
	assert_status 1 lab exec h2 nearcast publish fleet/os publishers
	assert_status 1 lab exec h2 nearcast unpublish fleet/os
	lab exec h2 nearcast get fleet/os -o - --trust etc/trust | cmp - os.img
	audited r1 'publish allowed name="fleet/os"'
	audited r1 'withdraw refused name="fleet/os"'
}

run_tests "$@"
