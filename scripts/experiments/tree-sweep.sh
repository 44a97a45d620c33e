# shellcheck shell=bash
# shellcheck disable=SC2034 # the experiments set and use some of these variables
# What capc and dcam share: the papers' tree, the schemes, and the sweep over parts and seeds.
# Rates and times are written as in the papers, and scaled here and in tree-run.sh.
set -euo pipefail
shopt -s inherit_errexit
export LC_ALL=C

here=$(realpath "$(dirname "${BASH_SOURCE[0]}")")
name=${0##*/}
if (($# != 1)); then
	echo "usage: $name FOLDER" >&2
	exit 2
fi
folder=$(realpath -m "$1")
flows='' axis='' # each part sets these
read -ra wrapper <<<"${WRAPPER-}"
# shellcheck source=scripts/experiments/tree-units.sh
source "$here/tree-units.sh"

die() {
	echo "$name: $*" >&2
	exit 1
}

# print_link A B MBIT QUEUE_PACKETS [LOSS]
print_link() {
	echo "link $1 $2 rate=$(scaled_rate "$3") delay=$((LINK_MS * SCALE))ms queue=$4 mtu=$MTU" \
		"${5:+loss=$5}"
}

# print_host HOST NODE MBIT QUEUE_PACKETS [LOSS]
print_host() {
	echo "host $1"
	print_link "$2" "$1" "${@:3}"
}

# print_tree LEAF_MBIT QUEUE_PACKETS [LOSS]: r1 is the root, and r4 to r7 are the leaves.
print_tree() {
	local i

	printf 'node r%d\n' {1..7}
	for i in {2..7}; do
		print_link "r$((i / 2))" "r$i" $((i < 4 ? 400 : $1)) "${@:2}"
	done
}

lab() {
	"${wrapper[@]}" "$here/../lab" "$@"
}

# Takes the lab down, and fails if it has dropped frames that no setting asked it to, beyond the
# few of IPv6's that a link loses while it comes up.
leave_lab() {
	local word a b dropped

	[[ -e $work/built ]] || return 0
	dropped=$(while read -r word a b _; do
		[[ $word != link ]] || { "$here/../lab" stats "$a" "$b" && "$here/../lab" stats "$b" "$a"; }
	done <"$work/topology" | jq -s 'map([.dropped_other - 5, 0] | max) | add')
	"$here/../lab" down
	rm "$work/built"
	((dropped == 0)) || die "$part: the lab did not keep up, and dropped $dropped frames; raise SCALE"
}

# use_lab TOPOLOGY: the next run builds it, so that a point that is left out costs nothing.
use_lab() {
	leave_lab
	echo "$1" >"$work/topology"
}

# build_lab [--bridged]
build_lab() {
	[[ ! -e $work/built || $(<"$work/built") != "$*" ]] || return 0
	leave_lab
	lab up "$work/topology" --open --seed "$seed" "$@"
	echo "$*" >"$work/built"
}

run_file() {
	echo "$folder/$name-runs/$part.$1.$2.$seed.json"
}

# print_settings POINT SCHEME CHUNKS. A scheme is ADMISSION[-ALLOCATION] with all else as in the
# papers; the same and "+", with no T_agg and the three additions; or "defaults".
print_settings() {
	local policies=${2%+} capc

	echo "dcam_period=$((70 * SCALE))ms"
	if [[ $2 == defaults ]]; then
		echo "cache_chunks=$(($3 * 10 / 64))" # the same memory, in chunks of the default size
		return
	fi
	printf '%s\n' "cache_chunks=$3" chunk_packets=10 "admission=${policies%-*}"
	[[ $policies != *-* ]] || echo "allocation=${policies#*-}"
	[[ $2 == *+ ]] || printf '%s\n' {partial_hits,repair_fill,ask_gaps}=no \
		"t_agg=$((23 * SCALE))ms" "t_life=$((4 * 8 * LINK_MS * SCALE))ms"
	if [[ ${policies%-*} == prob ]]; then
		capc=$(run_file "$1" "${2/prob/capc}")
		[[ -e $capc ]] || die "$2 takes its probability from ${2/prob/capc}; add that to SCHEMES"
		jq -r '"admission_probability=\(.admitted * 1000 | round / 10)%"' "$capc"
	fi
}

# measure POINT SCHEME CHUNKS [SETTING...]: one run of $flows, which tree-run.sh describes.
measure() {
	local tool=nearcast text file
	local -a settings=()

	[[ ! ${SCHEMES-} || " $SCHEMES " == *" $2 "* ]] || return 0
	if [[ $2 == pgm ]]; then
		tool=pgm
		build_lab --bridged
	else
		text=$(print_settings "${@:1:3}")
		mapfile -t settings <<<"$text"
		build_lab
	fi
	file=$(run_file "$1" "$2")
	rm -f "$file"
	echo "$flows" >"$work/flows"
	if ! "${wrapper[@]}" bash "$here/tree-run.sh" "$work" "$tool" "${settings[@]}" "${@:4}" \
		>"$work/result"; then
		echo "$name: $part $1 $2, seed $seed: FAILED" | tee -a "$work/failed" >&2
		return
	fi
	jq -c --arg part "$part" --arg scheme "$2" --arg axis "$axis" --arg metric "$axis_metric" \
		"{\$part, point: $1, \$scheme, seed: $seed, \$axis, log: $axis_is_log} + .
		| .x = (.[\$metric] // .point)" "$work/result" >"$file"
	jq -r '"\(.part) \(.point) \(.scheme), seed \(.seed): \(
		{nlrd, loss_percent} | map_values(. * 100 | round / 100))"' "$file" >&2
}

# run_seed SEED PART...: in a process and a lab of its own.
run_seed() {
	seed=$1
	export NEARCAST_LAB=exp-$name-$$-$seed
	work=$(mktemp -d /dev/shm/nearcast-experiment.XXXXXX)
	trap 'trap "" INT TERM HUP; rm -rf "$work"; "$here/../lab" down' EXIT
	trap 'exit 1' INT TERM HUP
	head -c 20M /dev/urandom >"$work/content"
	for part in "${@:2}"; do
		axis_metric='' axis_is_log=0
		"part_$part"
		leave_lab
	done
	[[ ! -e $work/failed ]] || die "seed $seed: $(wc -l <"$work/failed") of its runs failed"
}

# Covers every run in the folder, so that parts and seeds can be added by later commands.
summarise() {
	local part

	cd "$folder"
	jq -rs -L "$here" 'include "tree"; runs_csv' "$name-runs"/*.json >"$name-runs.csv"
	jq -rs -L "$here" 'include "tree"; summary_csv' "$name-runs"/*.json >"$name.csv"
	for part; do
		compgen -G "$name-runs/$part.*" >/dev/null || continue
		jq -rs -L "$here" 'include "tree"; plot_data' "$name-runs/$part".*.json |
			gnuplot -e "set output '$name-$part.svg'" - "$here/tree.gp"
	done
}

await_worker() {
	wait -n || status=1
	running=$((running - 1))
}

stop_workers() {
	local -a workers

	mapfile -t workers < <(jobs -p)
	((${#workers[@]} == 0)) || kill "${workers[@]}" 2>/dev/null || true
	wait
}

# sweep PART...: runs the function part_PART for each seed, JOBS seeds at a time.
sweep() {
	local part seed running=0 status=0
	local -a parts

	read -ra parts <<<"${PARTS:-$*}"
	for part in "${parts[@]}"; do
		[[ " $* " == *" $part "* ]] || die "PARTS: there is no '$part'; choose from: $*"
	done
	mkdir -p "$folder/$name-runs"
	trap stop_workers EXIT
	for seed in ${SEEDS:-1 2 3}; do
		((running < ${JOBS:-1})) || await_worker
		run_seed "$seed" "${parts[@]}" &
		((++running))
	done
	while ((running)); do
		await_worker
	done
	compgen -G "$folder/$name-runs/*.json" >/dev/null || die "no run was made; check SCHEMES"
	summarise "$@"
	return $status
}
