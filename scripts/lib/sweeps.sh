# shellcheck shell=bash
# For the experiments that run the simulator. A script sources this, calls `begin` and then
# `simulate` for each point, and then `collect`; `plot` and `report` read what that has gathered.
set -euo pipefail
shopt -s inherit_errexit

root=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
planner=${NEARCAST_BIN:-$root/build/bin}/nearcast-plan

die() {
	echo "${0##*/}: $1" >&2
	exit 2
}

# begin SEEDS ARGUMENT...: the default number of seeds, and the script's own arguments.
begin() {
	(($# == 2)) || die "usage: [TOPOLOGIES=FOLDER] [SEEDS=N] $0 OUTPUT-FOLDER"
	seeds=${SEEDS:-$1} name=${0##*/}
	[[ $seeds =~ ^[1-9][0-9]{0,3}$ ]] || die "SEEDS is '$seeds'; give a number from 1 to 9999"
	[[ -x $planner ]] || die "there is no $planner; run make"
	mkdir -p -- "$2/$name-runs"
	planner_sum=$(sha256sum <"$planner")
	out=$(realpath -- "$2")
	work=$(mktemp -d)
	trap 'rm -rf "$work"' EXIT
}

# choose_topologies NAME...: sets $topologies to those ISP networks, or else to the project's own.
choose_topologies() {
	local each

	topologies=()
	if [[ ! ${TOPOLOGIES-} ]]; then
		echo "$name: TOPOLOGIES names no folder of ISP networks; using backbone.topo" >&2
		topologies=("$root/scripts/topologies/backbone.topo")
		return
	fi
	for each; do
		[[ -r $TOPOLOGIES/$each.graphml ]] || die "TOPOLOGIES: there is no $TOPOLOGIES/$each.graphml"
		topologies+=("$TOPOLOGIES/$each.graphml")
	done
}

# recast TOPOLOGY PAPER NAME: prints the path of a copy of an ISP network that has the roles which
# the paper describes. The project's own network is left as it is.
recast() {
	if [[ $1 != *.graphml ]]; then
		echo "$1"
		return
	fi
	awk -v paper="$2" -f "$root/scripts/experiments/roles.awk" "$1" >"$out/$3.graphml"
	echo "$out/$3.graphml"
}

name_of() {
	local file=${1##*/}

	echo "${file%.*}"
}

# A script redefines this to add flags that depend on the seed. It prints one a line.
flags_for_seed() { :; }

# simulate TOPOLOGY SWEEP SERIES X FLAG...: one run for each seed. Its result is kept in the output
# folder, and is used again for as long as the program, the network and the flags are the same.
simulate() {
	local seed topology inputs file
	local -a own

	topology=$(name_of "$1")
	inputs="$planner_sum $(sha256sum <"$1") ${*:5}"
	for ((seed = 1; seed <= seeds; seed++)); do
		mapfile -t own < <(flags_for_seed "$seed")
		printf '{"topology": "%s", "sweep": "%s", "series": "%s", "x": "%s", "seed": %d}\n' \
			"$topology" "$2" "$3" "$4" "$seed"
		file=$(sha256sum <<<"$inputs ${own[*]} $seed")
		file=$out/$name-runs/${file::32}.json
		if [[ ! -e $file ]]; then
			"$planner" sim --json --seed "$seed" "${@:5}" "${own[@]}" -- "$1" >"$file.part"
			mv "$file.part" "$file"
		fi
		echo "$(<"$file")"
	done >>"$work/printed"
}

# query [JQ-FLAG...] PROGRAM: runs jq on the array of all runs, with sweeps.jq's functions.
query() {
	jq -r -L "$root/scripts/lib" "${@:1:$#-1}" "include \"sweeps\"; ${*: -1}" "$work/runs"
}

# collect METRIC...: writes NAME-runs.csv, and NAME.csv with each point's mean and spread.
collect() {
	jq -n '[inputs as $point | $point + (input | with_entries(select(.value | numbers)))]' \
		"$work/printed" >"$work/runs"
	query --arg metrics "$*" 'runs_csv' >"$out/$name-runs.csv"
	query --arg metrics "$*" 'points_csv' >"$out/$name.csv"
}

# plot TOPOLOGY SWEEP X-LABEL METRIC...: a picture with a panel for each metric. Numbers along x get
# lines, and words get bars. Whiskers are one standard deviation over the seeds.
plot() {
	local topology

	topology=$(name_of "$1")
	query --arg topology "$topology" --arg sweep "$2" --arg xlabel "$3" --arg metrics "${*:4}" \
		'gnuplot_script' >"$work/plot"
	gnuplot "$work/plot" >"$out/$name-$topology-$2.png"
}

# report [JQ-FLAG...] PROGRAM: prints the lines that PROGRAM makes, and keeps them in NAME.txt.
report() {
	query "$@" | tee "$out/$name.txt"
}
