#!/bin/bash
# `nearcast hosts`, of hosts that follow a group.
# shellcheck source=selftests/net/content.sh
source "$(dirname "$0")/content.sh"

# follow HOST NAME [FLAG...]
follow() {
	lab exec "$1" nearcast recv g --follow --name "$2" -o "out/$2" --no-sync "${@:3}" 2>"$1.err" &
}

hosts_are() {
	lab exec h3 nearcast hosts g --json >hosts.json
	[[ $(result hosts '[.hosts[] | [.host, .state, .version]]') == "$1" ]]
}

each_host_is_listed_with_its_version_and_error() {
	local stopped

	two_edges | content_lab r1
	assert_status 0 lab exec h3 nearcast hosts g
	assert_contains "$output" "no host follows 'g'"
	follow h1 a
	follow h1 b
	stopped=$!
	follow h2 c --exec 'test ! -e fail || exit 3'
	follow h3 'd"'
	wait_until 20 hosts_are '[["a","waiting",null],["b","waiting",null],["c","waiting",null],["d\"","waiting",null]]'

	echo 1 >file
	lab exec pub nearcast send g file --version 7 --min-receivers 4
	wait_until 20 hosts_are '[["a","current","7"],["b","current","7"],["c","current","7"],["d\"","current","7"]]'

	kill "$stopped"
	wait "$stopped" || true
	echo 2 | tee file >fail
	assert_status 1 lab exec pub nearcast send g file --version 8 --min-receivers 3
	wait_until 20 hosts_are '[["a","current","8"],["b","behind","7"],["c","failed","8"],["d\"","current","8"]]'
	assert_contains "$(result hosts '.hosts[2].error')" "status 3"
	assert_eq "$(result hosts '[.hosts[].root] | [(unique | length), (.[0] | length)]')" '[2,64]'
	assert_status 0 lab exec pub nearcast hosts g
	assert_contains "$output" 'd"    current  8 '
	assert_eq "$(lab exec pub nearcast hosts other --json | jq -c .hosts)" '[]'
}

on_both_back_ends each_host_is_listed_with_its_version_and_error

run_tests "$@"
