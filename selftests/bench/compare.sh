# shellcheck shell=bash
# Times whole transfers by Nearcast and by the peers of tools.sh, for goodput and flat. A benchmark
# sets $variants, the ways in which Nearcast is run, and $peers, and defines:
#   subject_lab_up SUBJECT   brings up the lab for a variant, or for "peers", from the file lab.topo
#   more_figures PATH MBIT   prints any further columns of the last run, each after a comma

# shellcheck source=selftests/bench/rounds.sh
source "$(dirname "${BASH_SOURCE[0]}")/rounds.sh"
# shellcheck source=selftests/bench/tools.sh
source "$(dirname "${BASH_SOURCE[0]}")/tools.sh"
# shellcheck source=selftests/bench/report.sh
source "$(dirname "${BASH_SOURCE[0]}")/report.sh"

# A peer is stopped after this many times what the file takes at $link_mbit, or else what it took
# Nearcast's last variant.
readonly PATIENCE=6
declare -a variants peers
link_mbit=''  # the rate of the hosts' links, if they have one
fresh_labs=0  # whether each run has a new lab
count_links=0 # whether each run leaves `lab stats` in the files links.before and links.after
rtt_ms=0

now_us() {
	echo "${EPOCHREALTIME/[.,]/}"
}

# Of the whole machine, in hundredths of a second, so that XDP and bridges count too.
busy_ticks() {
	awk '$1 == "cpu" { print $2 + $3 + $4 + $7 + $8 }' /proc/stat
}

sent_bytes() {
	lab exec src cat /sys/class/net/eth0/statistics/tx_bytes
}

size_of() {
	find "$1" -type f -printf '%s\n' | jq -s add
}

# A virtual machine's host takes back free memory, and the first write to it then costs several times
# the transfer. This touches as much as the copies of PATH will take.
warm_memory() {
	dd if=/dev/zero of=warm bs=2M status=none iflag=count_bytes \
		count=$(($(du -sb "$1" | cut -f 1) * (${#hosts[@]} + 3)))
	rm warm
}

# Ends the background jobs of this shell.
stop_jobs() {
	trap '' ALRM
	# shellcheck disable=SC2046 # a word for each job
	kill $(jobs -pr) 2>/dev/null || true
	wait
}

# Ends this shell's background jobs after $limit_s.
start_timer() {
	local shell=$BASHPID

	trap stop_jobs ALRM
	# read waits as sleep would, but is no process of its own that could be left behind.
	{ read -rt "$limit_s" <> <(:) || kill -ALRM "$shell"; } &
}

# all_succeed PID...
all_succeed() {
	local pid

	for pid; do
		wait "$pid" || return 1
	done
}

# have_copies PATH HOST...
have_copies() {
	local host

	for host in "${@:2}"; do
		diff -rq "$1" "out/$host/$1" || return 1
	done
}

# measure TOOL PATH SETTING...: prints Mbit/s, CPU seconds a GiB, and bytes sent for each byte of
# PATH; or zeros unless every copy is right within $limit_s. The time ends with the last copy.
measure() (
	local -a awaited=()
	local host start us ticks sent bytes good=1

	trap stop_jobs EXIT
	mkdir -p "${hosts[@]/#/out/}"
	! declare -F "$1_prepare" >/dev/null || "$1_prepare" "${@:2}" >>"$1.log"
	for host in "${hosts[@]}"; do
		"$1_recv" "$host" "${@:2}" >>"$1.log" 2>&1 &
		awaited+=($!)
		sleep 0.1
	done
	sleep 0.4
	warm_memory "$2"
	((!count_links)) || lab stats >links.before
	start_timer
	sent=$(sent_bytes) ticks=$(busy_ticks) start=$(now_us)
	"$1_send" "${@:2}" >>"$1.log" 2>&1 &
	[[ $1 != uftp ]] || awaited=($!)
	all_succeed "${awaited[@]}" || good=0
	find out -maxdepth 2 -name '*.tar' -printf '%h\n' |
		xargs -r -P "$(nproc)" -I{} tar -C {} -xf "{}/$2.tar" 2>>"$1.log" || good=0
	us=$(($(now_us) - start)) ticks=$(($(busy_ticks) - ticks)) sent=$(($(sent_bytes) - sent))
	stop_jobs
	((!count_links)) || lab stats >links.after
	have_copies "$2" "${hosts[@]}" >>"$1.log" 2>&1 || good=0
	rm -rf out "$2.tar"
	bytes=$(size_of "$2")
	jq -rn "[8 * $bytes / $us, $ticks / 100 / $bytes * 1073741824, $sent / $bytes] | map(. * $good) | @csv"
)

# time_limit PATH MBIT FACTOR: seconds, a little over FACTOR times what PATH takes at that rate.
time_limit() {
	jq -n "$(du -sb "$1" | cut -f 1) * 8 * $3 / $2 / 1e6 + 2 | ceil"
}

# tune TOOL PATH: prints the setting with which it delivers PATH soonest.
tune() {
	local setting best=0 choice='' mbit tries limit_s=12

	[[ ! $link_mbit ]] || limit_s=$((limit_s + $(time_limit "$2" "$link_mbit" $PATIENCE)))
	while read -r setting; do
		[[ $setting ]] || continue
		# udpcast hangs now and then, so a setting with which it gave no copy has a second try.
		[[ $1 == udpcast ]] && tries=2 || tries=1
		mbit=0
		while [[ $mbit == 0 ]] && ((tries--)); do
			# shellcheck disable=SC2086 # a setting is several words
			mbit=$(measure "$1" "$2" $setting </dev/null)
			mbit=$(jq -n "${mbit%%,*} * 100 | round / 100")
			echo "$1 $setting: $mbit Mbit/s" >>"$results/${0##*/}-tuning.log"
		done
		[[ $choice && $(jq -n "$mbit <= $best") == true ]] || choice=$setting best=$mbit
		[[ $best == 0 ]] || limit_s=$(time_limit "$2" "$best" 1)
	done < <("$1_settings")
	echo "$choice"
}

# Takes a topology on standard input, writes it to lab.topo and sets $hosts to its receivers.
choose_topology() {
	cat >lab.topo
	mapfile -t hosts < <(awk '$1 == "host" && $2 != "src" { print $2 }' lab.topo)
}

# in_lab SUBJECT COMMAND...: runs it in the lab of a variant or of the peers.
in_lab() {
	local -x NEARCAST_LAB=$NEARCAST_LAB-$1

	[[ -e /run/nearcast-lab/$NEARCAST_LAB ]] || subject_lab_up "$1"
	"${@:2}"
	if ((fresh_labs)); then
		lab down
		rm -rf store-*
	fi
}

# nearcast_limit PATH: on links with a rate, seconds enough to send each host a copy of its own.
nearcast_limit() {
	if [[ $link_mbit ]]; then
		echo $((60 + $(time_limit "$1" "$link_mbit" $((3 * ${#hosts[@]})))))
	else
		echo 120
	fi
}

# run_once TOOL PATH SETTING...: prints all the figures of a row.
run_once() {
	local figures

	figures=$(measure "$@")
	printf %s "$figures"
	more_figures "$2" "${figures%%,*}"
}

# compare CASE PATH SAMPLE: takes a topology on standard input, and prints rows for table. The
# peers are tuned on SAMPLE, unless TUNE=no lets them keep what an earlier run has found.
compare() {
	local -A tuned
	local variant peer round figures limit_s found

	choose_topology
	for peer in "${peers[@]}"; do
		require_peer "$peer"
		found="$results/tuned/${0##*/} $1 $peer"
		[[ ${TUNE-} == no && -s $found ]] || in_lab peers tune "$peer" "$3" >"$found"
		tuned[$peer]=$(<"$found")
		echo "$1: $peer runs best with: ${tuned[$peer]}" | tee -a "$results/${0##*/}-tuning.log" >&2
	done
	for ((round = 1; round <= rounds; round++)); do
		limit_s=$(nearcast_limit "$2")
		for variant in "${variants[@]}"; do
			figures=$(in_lab "$variant" run_once nearcast "$2" "$variant")
			[[ $figures != 0,* ]] || fail "$1, $variant: no true copy: $(tail nearcast.log)"
			echo "$1,nearcast $variant,$round,$figures"
		done
		limit_s=$(time_limit "$2" "${link_mbit:-${figures%%,*}}" $PATIENCE)
		for peer in "${peers[@]}"; do
			# shellcheck disable=SC2086
			figures=$(in_lab peers run_once "$peer" "$2" ${tuned[$peer]})
			echo "$1,$peer,$round,$figures"
		done
	done
	labs_down
}

# table NAME TITLE [COLUMNS]: takes compare's rows on standard input, and the headings of what
# more_figures adds. Ratios are to the best of the peers.
table() {
	local listed=${peers[*]:-no-peer}

	cat <(echo "case,subject,round,Mbit/s,CPU s/GiB,sent/size${3:+,$3}") - |
		report "$1" "$2" "^(${listed// /|})\$"
}

mkdir -p "$results/tuned"
: >"$results/${0##*/}-tuning.log"
