# shellcheck shell=bash
# Times whole runs of nearcast-plan, for the benchmarks of its two commands. Run nothing beside them.
set -euo pipefail

root=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
rounds=${ROUNDS:-5}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# measure ARGUMENT...
measure() {
	local round

	: >"$work/rounds"
	for ((round = 0; round < rounds; round++)); do
		command time --append --output "$work/rounds" --format '%e %U %S %M' \
			"${NEARCAST_BIN:-$root/build/bin}/nearcast-plan" "$@" >/dev/null
	done
}

# spread EXPRESSION: the median and range of an awk expression in wall_s, cpu_s and mib.
spread() {
	awk "{ wall_s = \$1; cpu_s = \$2 + \$3; mib = \$4 / 1024; print $1 }" "$work/rounds" | sort -g |
		awk '{ v[NR] = $1 } END { printf "%.3g (%.3g to %.3g)", v[int((NR + 1) / 2)], v[1], v[NR] }'
}
