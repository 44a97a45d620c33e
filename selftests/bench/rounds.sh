# shellcheck shell=bash
# For benchmarks that use the lab tests' helpers. Each part is a function named part_NAME, and runs
# with a lab and a working folder in tmpfs of its own. A script ends with `run_parts "$@"`.
set -euo pipefail
shopt -s inherit_errexit

# shellcheck source=selftests/net/content.sh
source "$(dirname "${BASH_SOURCE[0]}")/../net/content.sh"

rounds=${ROUNDS:-5}
export NEARCAST_LAB=${NEARCAST_LAB:-content-bench}-$$

fail() {
	echo "${0##*/}: $*" >&2
	exit 1
}

# Without a key, as nginx has no TLS and the crowd no key.
lab_up() {
	lab up - --open "$@"
}

# Takes a topology on standard input, and keeps the nodes' stores off the disk.
stores_in_tmpfs() {
	sed -E "s|^node ([^ ]+)|& store_dir=$PWD/store-\\1|"
}

# show LABEL EXPRESSION: the median and range of a jq expression over the file `rounds`,
# which has an array of figures for each round.
show() {
	jq -rs "map($2 * 1000 | round / 1000 | if . >= 100 then round else . end) | sort |
		\"\(.[(length - 1) / 2 | floor]) (\(first) to \(last))\"" rounds |
		xargs -I{} printf '  %-58s %s\n' "$1" {}
}

# repeat COMMAND...: each run prints one round's figures.
repeat() {
	local round

	for ((round = 0; round < rounds; round++)); do
		"$@" | jq -sc .
	done >rounds
}

# seconds COMMAND...: prints how long it took.
seconds() {
	local start=${EPOCHREALTIME/[.,]/}

	"$@"
	echo "$((${EPOCHREALTIME/[.,]/} - start))e-6"
}

# heap_kib NODE
heap_kib() {
	awk '$1 == "RssAnon:" { print $2 }' "/proc/$(lab pid "$1")/status"
}

run_parts() {
	local part
	local -a parts=("$@")

	(($#)) || mapfile -t parts < <(compgen -A function part_ | cut -d _ -f 2-)
	for part in "${parts[@]}"; do
		declare -F "part_$part" >/dev/null || fail "no part is named '$part'"
		(
			test_dir=$(mktemp -d /dev/shm/nearcast-bench.XXXXXX)
			trap 'labs_down; umount --lazy "$test_dir"; rmdir "$test_dir"' EXIT
			mount -t tmpfs -o size=90% bench "$test_dir"
			cd "$test_dir"
			"part_$part"
		)
	done
}
