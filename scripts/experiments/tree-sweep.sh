# shellcheck shell=bash
# shellcheck disable=SC2034 # the experiments set and use some of these variables
# What capc and dcam share: the papers' tree, the schemes, and the sweep over parts and seeds.
# Each of them defines its parts, and print_flows, which prints for $seed what tree-run.sh describes.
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
axis='' # each part sets it
# shellcheck source=scripts/experiments/tree-units.sh
source "$here/tree-units.sh"

die() {
	echo "$name: $*" >&2
	exit 1
}

for setting in SCALE JOBS SEEDS POINTS RECEIVERS PGM_BACKOFF_MS; do
	pattern='[1-9][0-9]{0,5}' expected='a whole number above 0'
	[[ $setting != *@(SEED|POINT)S ]] || pattern="$pattern( +$pattern)*" expected='whole numbers above 0'
	[[ ${!setting:-1} =~ ^$pattern$ ]] || die "$setting is '${!setting}'; give $expected"
done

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
	"$here/../lab" "$@"
}

# use_lab TOPOLOGY: the next run builds it, so that a point that is left out costs nothing.
use_lab() {
	echo "$1" >"$work/topology"
}

# prepare_lab nearcast|pgm [SETTING...]: builds the lab, unless the one that is up will do.
# tree-run.sh restarts the nodes if their settings are not those in $work/settings.
prepare_lab() {
	local wanted
	local -a flags=("${@:2}")

	wanted="$1 $(<"$work/topology")"
	[[ ! -e $work/built || $(<"$work/built") != "$wanted" ]] || return 0
	lab down
	flags=("${flags[@]/#/--set=}")
	[[ $1 != pgm ]] || flags=(--bridged)
	lab up "$work/topology" --open --seed "$seed" "${flags[@]}"
	echo "${*:2}" >"$work/settings"
	lab stats | jq -s 'map(.dropped_other) | add' >"$work/dropped"
	echo "$wanted" >"$work/built"
}

# Whether the lab has dropped only what its settings ask for. A few of IPv6's frames may still be
# lost while its links come up.
has_lab_kept_up() {
	local before after

	before=$(<"$work/dropped")
	after=$(lab stats | jq -s 'map(.dropped_other) | add')
	echo "$after" >"$work/dropped"
	((after - before > 5)) || return 0
	echo "$name: the lab did not keep up, and dropped $((after - before)) frames; raise SCALE" >&2
	return 1
}

# run_file POINT SCHEME SEED
run_file() {
	echo "$folder/$name-runs/$part.$1.$2.$3.json"
}

# The scheme whose runs give a scheme of Prob its probability; any other scheme is its own.
model_of() {
	if [[ $1 =~ ^prob($|[-+]) ]]; then echo "${1/prob/capc}"; else echo "$1"; fi
}

# print_settings POINT SCHEME CHUNKS. A scheme is ADMISSION[-ALLOCATION] with all else as in the
# papers; the same and "+", with no T_agg and the four additions; or "defaults".
print_settings() {
	local policies=${2%+} model
	local -a runs

	echo "dcam_period=$((70 * SCALE))ms"
	if [[ $2 == defaults ]]; then
		echo "cache_chunks=$(($3 * 10 / 64))" # the same memory, in chunks of the default size
		return
	fi
	printf '%s\n' "cache_chunks=$3" chunk_packets=10 "admission=${policies%-*}"
	[[ $policies != *-* ]] || echo "allocation=${policies#*-}"
	[[ $2 == *+ ]] || printf '%s\n' {partial_hits,repair_fill,ask_gaps,pace_repairs}=no \
		"t_agg=$((t_agg_ms * SCALE))ms" "t_life=$((4 * 8 * LINK_MS * SCALE))ms"
	model=$(model_of "$2")
	[[ $model != "$2" ]] || return 0
	mapfile -t runs < <(compgen -G "$(run_file "$1" "$model" '*')")
	((${#runs[@]})) || die "$2 takes its probability from $model; add that to SCHEMES"
	jq -rs '"admission_probability=\(map(.admitted) | add / length * 1000 | round / 10)%"' "${runs[@]}"
}

# run_once POINT SCHEME nearcast|pgm [SETTING...]: for $seed. A run is kept whole or not at all.
run_once() {
	local file turn=--shared

	[[ $3 != pgm ]] || turn=--exclusive # its receivers leave no CPU for another lab
	file=$(run_file "$1" "$2" "$seed")
	prepare_lab "${@:3}"
	print_flows >"$work/flows"
	if ! { flock $turn 9 && bash "$here/tree-run.sh" "$work" "${@:3}" 9>&-; } 9>"$shared/turn" >"$work/result" ||
		! has_lab_kept_up; then
		echo "$name: $part $1 $2, seed $seed: FAILED" | tee -a "$shared/failed" >&2
		rm "$work/built"
		return
	fi
	jq -c --arg part "$part" --arg scheme "$2" --arg axis "$axis" --arg metric "$axis_metric" \
		"{\$part, point: $1, \$scheme, seed: $seed, scale: $SCALE, \$axis, log: $axis_is_log} + .
		| .x = (.[\$metric] // .point)" "$work/result" >"$file.part"
	mv "$file.part" "$file"
	# PGM's next receivers would take this run's last packets, still on the links, for their own.
	[[ $3 != pgm ]] || rm "$work/built"
	jq -r '"\(.part) \(.point) \(.scheme), seed \(.seed): \(
		{nlrd, completion_s, loss_percent} | map_values(. * 100 | round / 100))"' "$file" >&2
}

# is_ours KEY: every worker goes through the whole sweep, and the first to reach a piece of it takes it.
is_ours() {
	! mkdir "$shared/$1" 2>/dev/null || : >"$work/$1.ours"
	[[ -e $work/$1.ours ]]
}

# measure POINT SCHEME CHUNKS [SETTING...]: a run for each seed that the folder lacks. The seeds
# follow one another, so that they share the nodes' start, which costs as much CPU as a run.
measure() {
	local tool=pgm text
	local -a settings=()

	[[ ! ${SCHEMES-} || " $SCHEMES " == *" $2 "* ]] || return 0
	is_ours "$part.$1.$(model_of "$2")" || return 0
	if [[ $2 != pgm ]]; then
		tool=nearcast
		text=$(print_settings "${@:1:3}")
		mapfile -t settings <<<"$text"
	fi
	for seed in ${SEEDS:-1 2 3}; do
		[[ -e $(run_file "$1" "$2" "$seed") ]] || run_once "$1" "$2" $tool "${settings[@]}" "${@:4}"
	done
}

# work_through WORKER PART...: in a process and a lab of its own.
work_through() {
	export NEARCAST_LAB=exp-$name-$$-$1
	work=$shared/worker$1
	trap 'trap "" INT TERM HUP; lab down' EXIT
	trap 'exit 1' INT TERM HUP
	mkdir "$work"
	ln -s ../content "$work/content"
	for part in "${@:2}"; do
		axis_metric='' axis_is_log=0 t_agg_ms=23
		"part_$part"
	done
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

clean_up() {
	local -a workers

	trap '' INT TERM HUP
	mapfile -t workers < <(jobs -p)
	((${#workers[@]} == 0)) || kill "${workers[@]}" 2>/dev/null || true
	wait
	rm -rf "$shared"
}

# sweep PART...: runs the functions part_PART, in JOBS labs at a time.
sweep() {
	local part worker status=0
	local -a parts workers

	read -ra parts <<<"${PARTS:-$*}"
	for part in "${parts[@]}"; do
		[[ " $* " == *" $part "* ]] || die "PARTS: there is no '$part'; choose from: $*"
	done
	mkdir -p "$folder/$name-runs"
	shared=$(mktemp -d /dev/shm/nearcast-experiment.XXXXXX)
	trap clean_up EXIT
	trap 'exit 1' INT TERM HUP
	head -c 20M /dev/urandom >"$shared/content"
	for ((worker = 1; worker <= ${JOBS:-1}; worker++)); do
		work_through "$worker" "${parts[@]}" &
		workers+=($!)
	done
	for worker in "${workers[@]}"; do
		wait "$worker" || status=1
	done
	compgen -G "$folder/$name-runs/*.json" >/dev/null || die "no run was made; check SCHEMES"
	summarise "$@"
	[[ ! -e $shared/failed ]] || die "$(wc -l <"$shared/failed") runs failed; the same command tries them again"
	return $status
}
