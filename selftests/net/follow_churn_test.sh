#!/bin/bash
# SENDS (4) sends to eight following hosts, while hosts and daemons restart as SEED (1) has it.
# shellcheck source=selftests/net/following.sh
source "$(dirname "$0")/following.sh"

hosts=(h{1..8}) nodes=(r1 r2 r3) sends=${SENDS:-4} tree_bytes=2M
test_timeout_s=$((120 + 20 * sends))

# draw N: sets $drawn to a number below N. Bash's own generator differs between versions.
draw() {
	state=$(((state * 1103515245 + 12345) & 0x7fffffff))
	drawn=$(((state >> 12) % $1))
}

restart_something() {
	local host

	draw 8
	host=${hosts[drawn]}
	draw 8
	case $drawn in
	0 | 1) stop TERM "$host" ;;
	2 | 3) stop KILL "$host" ;;
	4 | 5 | 6) cut_power "$host" ;;
	7)
		draw 3
		lab kill "${nodes[drawn]}"
		lab start "${nodes[drawn]}"
		echo daemon >>restarts
		return
		;;
	esac
	follow "$host"
	echo host >>restarts
	wait_until 20 is_following "$host"
}

# Until it says so, a follower has no handler for SIGTERM.
is_following() {
	(($(grep -c '^nearcast: following' "$1.err") > ${starts[$1]:-0})) || return
	starts[$1]=$((${starts[$1]:-0} + 1))
}
declare -A starts

# A send may fail under this treatment, but never claims a host whose hook has not finished.
send_amid_restarts() {
	local host

	new_tree
	start_sender tree --expect hosts --max-wait 2 --timeout 5 --publish latest
	for _ in 1 2 3 4; do
		draw 300
		sleep "${drawn}e-3"
		restart_something
	done
	wait "$sender_pid" || :
	jq -r '.error // "ok"' src.json >>results
	for host in $(jq -r '.receivers[] | select(.ok) | .host' src.json); do
		has_logged "$host" "end $(sent_version)" || fail "$host counts as done, with no hook"
	done
}

# Prints each run of a hook that follows one which had finished with that version.
repeated_hooks() {
	awk '$1 == "start" { if (finished[$2]) print FILENAME, $2; version = $2 }
		$1 == "end" { finished[$2] = 1 }
		$1 == "cut" { finished[version] = 0 }' "$1.log"
}

test_all_end_on_the_last_version_and_no_finished_hook_runs_again() {
	local host round

	state=${SEED:-1}
	lab_up < <(
		printf '%s\n' 'host src' "${nodes[@]/#/node }" 'link src r1 rate=100mbit' 'link r1 r2' 'link r1 r3'
		for round in {1..8}; do
			printf '%s\n' "host h$round" "link r$((2 + round % 2)) h$round"
		done
	)
	printf '%s\n' "${hosts[@]}" >hosts
	export HOOK_SECONDS=0.3
	follower_flags+=(--timeout 5)
	follow "${hosts[@]}"
	for host in "${hosts[@]}"; do
		wait_until 20 is_following "$host"
	done
	for ((round = 0; round < sends; round++)); do
		send_amid_restarts
	done
	for host in "${hosts[@]}"; do
		wait_until 60 has_logged "$host" "end $(sent_version)"
		assert_same tree "out/$host/tree"
		assert_eq "$(repeated_hooks "$host")" '' "hooks that ran again"
	done
	# For whoever runs the long form.
	[[ ! ${REPORT-} ]] || cat restarts results <(cut -d ' ' -f 1 h?.log) | sort | uniq -c >"$REPORT"
}

run_tests "$@"
