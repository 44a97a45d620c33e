# shellcheck shell=bash
# What tests of named content share. The name is "n", and "pub" publishes it. Host H fetches into
# out/H, with its JSON in H.json. With $back_end set to redis, names are resolved through Redis.

# shellcheck source=selftests/net/transfers.sh
source "$(dirname "${BASH_SOURCE[0]}")/transfers.sh"
# shellcheck source=selftests/net/redis.sh
source "$(dirname "${BASH_SOURCE[0]}")/redis.sh"

# content_lab NODE [FLAG...], with a topology on standard input, in which NODE is the first node.
# Redis runs on a host "db" beside it, whose link is the first.
content_lab() {
	local topology
	local -a nodes

	topology=$(printf 'host db\nlink db %s\n' "$1" && cat)
	if [[ ${back_end-} == redis ]]; then
		use_redis 10.0.1.1
		lab_up "${redis_flags[@]}" "${@:2}" <<<"$topology"
		start_redis db
	else
		lab_up "${@:2}" <<<"$topology"
	fi
	mapfile -t nodes < <(awk '$1 == "node" { print $2 }' <<<"$topology")
	await_registration "${nodes[@]}"
}

# on_both_back_ends FUNCTION...: makes two tests of each.
on_both_back_ends() {
	local name

	for name; do
		eval "test_$name() { $name; }; test_${name}_on_redis() { back_end=redis $name; }"
	done
}

# publish PATH [NAME [HOST]]
publish() {
	lab exec "${3:-pub}" nearcast publish "${2:-n}" "$1" --json --quiet --timeout 20 >"${3:-pub}.json"
}

# start_get HOST [NAME]; finish_receivers waits for it.
start_get() {
	lab exec "$1" nearcast get "${2:-n}" -o "out/$1" --json "${receiver_flags[@]}" \
		>"$1.json" 2>"$1.err" &
	receiver_pid[$1]=$!
}

# fetch PATH HOST [NAME]: into an empty folder.
fetch() {
	rm -rf "out/$2"
	start_get "$2" "${3:-n}"
	finish_receivers "$1" "$2"
}

store_of() {
	echo "$(dirname "$(lab maps "$1")")/../store/$1"
}

# block_file NODE FILE: where the node keeps the first block of a file of 256 KiB or more.
block_file() {
	local id

	id=$(head -c 2M "$2" | sha256sum | cut -c 1-64)
	echo "$(store_of "$1")/blocks/${id:0:2}/$id"
}

holds() {
	[[ -e $(block_file "$1" "$2") ]]
}

# await_replicas NODE COUNT: until they are written and registered.
await_replicas() {
	wait_until 20 status_is "$1" ".counters.replicas_stored >= $2"
	await_registration "$1"
}

# A publisher on r0; then the core, r1; then two edges, r2 with h1 and h2, and r3 with h3.
# two_edges [ORIGIN_LINK_SETTINGS]
# shellcheck disable=SC2120
two_edges() {
	cat <<-END
		node r1
		node r0
		node r2
		node r3
		host pub
		host h1
		host h2
		host h3
		link pub r0
		link r0 r1 ${1-}
		link r1 r2
		link r1 r3
		link r2 h1
		link r2 h2
		link r3 h3
	END
}

# one_node [NODE_SETTINGS [H1_LINK_SETTINGS]]
# shellcheck disable=SC2120
one_node() {
	printf '%s\n' "node r1 ${1-}" "host pub" "host h1" "link pub r1" "link r1 h1 ${2-}"
}
