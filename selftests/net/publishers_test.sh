#!/bin/bash
# What a host with the network's key cannot do to a name that `publishers` gives to another.
# shellcheck source=selftests/net/released.sh
source "$(dirname "$0")/released.sh"

replayer=$NEARCAST_BIN/../selftests/tools/replayer

make_signers() {
	nearcast keygen ours --signer
	nearcast keygen theirs --signer
	printf '%s\n' "ours/ $(cat ours.pub)" "theirs/ $(cat theirs.pub)" "open/ anyone" >publishers
	random_file one 50K
	random_file two 50K
	random_file forged 50K
}

# record NODE NAME: its file in the node's store.
record() {
	echo "$(store_of "$1")/names/$(printf %s "$2" | sha256sum | cut -c 1-64)"
}

# as HOST COMMAND...
as() {
	lab exec "$1" nearcast "${@:2}"
}

# refused TEXT COMMAND...
refused() {
	assert_status 1 "${@:2}"
	assert_contains "$output" "$1"
}

# stands_for FILE [HOST]: ours/n does, for a host that checks nothing itself.
stands_for() {
	fetch "$1" "${2-h1}" ours/n
}

logged() {
	[[ $(lab log "$1") == *"$2"* ]]
}

audited() {
	assert_contains "$(lab log "$1")" "audit: $2" "$1's log"
}

reload() {
	local node before

	for node; do
		before=$(status "$node" .counters.reloads)
		kill -HUP "$(lab pid "$node")"
		wait_until 5 status_is "$node" ".counters.reloads > $before"
	done
}

restart() {
	lab kill "$1"
	lab start "$1"
}

# r1 is the resolver and r2 the origin. r3 has no `publishers`, and r4 is of version 1.
another_host_cannot_replace_withdraw_or_roll_back() {
	local host

	make_signers
	lab_up --use r4=old --use h3=old <<-END
		node r1 publishers=$PWD/publishers
		node r2 publishers=$PWD/publishers
		node r3
		node r4
		host pub
		host h1
		host h2
		host h3
		host h4
		host h5
		link r1 r2
		link r1 r3
		link r1 r4
		link pub r2
		link h1 r1
		link h2 r2
		link h3 r2
		link h4 r3
		link h5 r4
	END
	await_registration r1 r2 r3 r4
	as pub publish ours/n one --sign ours -q
	cp "$(record r2 ours/n)" first
	as pub unpublish ours/n --sign ours
	cp "$(record r2 ours/n)" withdrawal
	as pub publish ours/n two --sign ours -q
	cp "$(record r2 ours/n)" second
	audited r2 "publish allowed name=\"ours/n\" signer=$(cat ours.pub) from=$(lab addr pub)"
	audited r2 'withdraw allowed name="ours/n"'

	# By the commands: at the origin, at the resolver, as a released host, and at an open node.
	for host in h2 h1 h3 h4; do
		refused publishers as "$host" publish ours/n forged
		refused publishers as "$host" unpublish ours/n
		[[ $host != h3 ]] || continue
		refused publishers as "$host" publish ours/n forged --sign theirs
		refused publishers as "$host" unpublish ours/n --sign theirs
	done
	refused publishers as h2 publish nobodys forged --sign theirs
	as h2 publish theirs/n forged --sign theirs -q
	as h3 publish open/n forged -q
	audited r2 "publish refused name=\"ours/n\" signer=$(cat theirs.pub) from=$(lab addr h2)"
	audited r2 "withdraw refused name=\"ours/n\" signer=none from=$(lab addr h3)"
	refused "its resolver" as h5 publish ours/n forged
	audited r1 'bind refused name="ours/n" signer=none'

	# By replaying, to nodes and to the resolver.
	for host in h2 h1 h4; do
		refused "later version" lab exec "$host" "$replayer" ask first
		refused "later version" lab exec "$host" "$replayer" ask withdrawal
		refused "signature is bad" lab exec "$host" "$replayer" ask "$(record r2 theirs/n)" ours/n
	done
	refused "is no later" lab exec h1 "$replayer" ask second
	refused "has refused it" lab exec h1 "$replayer" bind "$(record r2 theirs/n)" ours/n
	for host in first withdrawal second; do
		lab exec h1 "$replayer" bind "$host" >/dev/null
	done
	stands_for two
	stands_for two h4

	# With the origin away, a resolver that has restarted has only its log of versions.
	lab kill r2
	restart r1
	for host in first withdrawal; do
		refused "has refused it" lab exec h1 "$replayer" bind "$host"
		refused "later version" lab exec h1 "$replayer" ask "$host"
	done
	lab start r2
	stands_for two

	# A signer is revoked, and then allowed again.
	cp publishers all
	grep -v ^ours all >publishers
	reload r1 r2
	refused publishers as pub publish ours/n one --sign ours
	refused "unknown name" as h1 get ours/n -o out/h1
	assert_eq "$(as h2 ls --json | jq -c '[.names[].name]')" '["open/n","theirs/n"]'
	restart r2
	wait_until 10 resolver_is r2 resolver_state refused
	cp all publishers
	reload r1 r2
	await_registration r2
	stands_for two
}

with_each_release another_host_cannot_replace_withdraw_or_roll_back

# The rights that docs/reference/names.md gives to that user, on one line.
documented_rights() {
	sed -e :join -e '/\\$/{N; s/\\\n//; b join}' "$root/docs/reference/names.md" | grep "^user $1 " |
		sed "s/^user $1 /user nearcast /; s/PASSWORD/$redis_password/"
}

test_the_documented_redis_user_has_only_the_commands_that_nodes_use() {
	local used

	used=$({
		grep -ohE "'[A-Z]{3,}'" "$root"/user/names/redis/*.lua | tr -d "'" |
			grep -vxE 'BYLEX|BYSCORE|LIMIT|WITHSCORES'
		printf '%s\n' EVALSHA ROLE 'SCRIPT|LOAD' SUBSCRIBE
	} | tr '[:upper:]' '[:lower:]' | sort -u)
	assert_eq "$(documented_rights nearcast | grep -oE '\+[a-z|]+' | tr -d + | sort)" "$used"
}

# put_in_redis RECORD-FILE KEY: makes that the name's record, as whoever controls Redis can.
put_in_redis() {
	local script='local r, key = ARGV[2], ARGV[1]
		local record = key .. string.rep("\0", 128 - #key) .. r:sub(161, 240)
		local list = r:sub(241, 242 + struct.unpack(">I2", r, 241))
		redis.call("HSET", KEYS[1], key, record .. string.rep("\1", 28))
		redis.call("HSET", KEYS[2], key, r:sub(161, 168) .. r:sub(177, 212) .. list)'

	redis_cli db 6379 -x eval "$script" 2 nearcast:1:global:{records,extensions} "$2" <"$1" >/dev/null
}

# r1 and r2 have `publishers`; r3 has not. All reach Redis as an ACL user, through a Sentinel.
test_whoever_controls_redis_cannot_point_a_name_at_other_content() {
	make_signers
	use_redis 10.0.1.1:26379
	lab_up "${redis_flags[@]}" --set redis_master=nearcast --set redis_user=nearcast <<-END
		host db
		node r1 publishers=$PWD/publishers
		node r2 publishers=$PWD/publishers
		node r3
		host src
		host h1
		host h2
		link db r1
		link r1 r2
		link r1 r3
		link src r2
		link h1 r1
		link h2 r3
	END
	spawn_redis db 6379 <<-END
		save ""
		$(documented_rights nearcast)
	END
	spawn_redis db 26379 --sentinel <<-END
		sentinel monitor nearcast 10.0.1.1 6379 1
		sentinel auth-pass nearcast $redis_password
		$(documented_rights nearcast-sentinel)
	END
	await_registration r1 r2 r3
	as src publish ours/n one --sign ours -q
	cp "$(record r2 ours/n)" first
	as src publish ours/other forged --sign ours -q
	as src publish ours/n two --sign ours -q
	stands_for two
	refused publishers as h1 unpublish ours/n

	put_in_redis first ours/n
	stands_for two
	restart r1
	await_registration r1
	wait_until 10 is_refused_at_h1 # until then, r1 doubts its new connection
	put_in_redis "$(record r2 ours/other)" ours/n
	refused "signature of 'ours/n' is bad" as h2 get ours/n -o out/h2 --trust ours.pub
	is_refused_at_h1
	audited r1 'resolve refused name="ours/n"'

	# A node that checks nothing takes the name, and its origin takes it back.
	restart r2
	await_registration r2
	as h2 publish ours/n forged -q || true # it may have lost again before it returns
	wait_until 10 logged r3 "'ours/n' has been published again at another node"
	stands_for two
	[[ ! -e out/h2 ]] || fail "the host with --trust has written something"

	as src publish open/n one -q
	refused "is not signed" as h2 get open/n -o out/h2 --trust ours.pub
	refused "not in the trust file" as h2 get ours/other -o out/h2 --trust theirs.pub
	lab exec h1 nearcast recv open/g -o out/h1 -q --timeout 20 &
	as src send open/g one --min-receivers 1 -q
	wait $!
	assert_eq "$(redis_cli db 6379 acl log)" "" "what Redis has denied"
}

is_refused_at_h1() {
	[[ $(as h1 get ours/n -o out/none 2>&1) == *"not signed as \`publishers\` demands"* ]]
}

run_tests "$@"
