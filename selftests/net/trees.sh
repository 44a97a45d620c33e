# shellcheck shell=bash
# What tests of faithful trees share.

# shellcheck source=selftests/net/released.sh
source "$(dirname "${BASH_SOURCE[0]}")/released.sh"

# assert_faithful TREE HOST [RSYNC_FLAG...]: rsync finds nothing to do, and no hidden file is left.
assert_faithful() {
	assert_eq "$(rsync -aHAXnci --numeric-ids --delete "${@:3}" "$1" "out/$2/")" '' "what rsync would change at $2"
	assert_eq "$(ls -A "out/$2")" "$1" "the folder of $2"
}

# push_archive TREE [FLAG...]: h1 updates its tree in place, and h2 swaps it.
push_archive() {
	local host

	receiver_flags=(--timeout 60 --archive --delete)
	start_receivers h1
	receiver_flags+=(--atomic)
	start_receivers h2
	send "$@" --archive --min-receivers 2
	for host in h1 h2; do
		wait "${receiver_pid[$host]}" || fail "$host ended with status $?: $(cat "$host.err")"
	done
}

# get_archive HOST [FLAG...]
get_archive() {
	lab exec "$1" nearcast get n -o "out/$1" --json --archive --delete "${@:2}" >"$1.json"
}
