# shellcheck shell=bash
# What tests of following hosts share. Host H follows "g" into out/H, with a line of JSON for each
# transfer in H.json, its messages in H.err, and its hook's lines in H.log.

# shellcheck source=selftests/net/transfers.sh
source "$(dirname "${BASH_SOURCE[0]}")/transfers.sh"

follower_flags=(--no-sync)

# The hook waits while H.hold exists, and exits with the status that is in H.status.
write_hook() {
	cat >hook <<-'END'
		#!/bin/sh
		echo "start $NEARCAST_VERSION" >>"$NEARCAST_HOST.log"
		env | grep ^NEARCAST_ >"$NEARCAST_HOST.env"
		echo "the hook's output"
		sleep "${HOOK_SECONDS:-0}"
		while [ -e "$NEARCAST_HOST.hold" ]; do sleep 0.05; done
		status=$(cat "$NEARCAST_HOST.status" 2>/dev/null)
		trap '' TERM
		echo "end $NEARCAST_VERSION" >>"$NEARCAST_HOST.log"
		exit "${status:-0}"
	END
	chmod +x hook
}

follow() {
	local host

	[[ -e hook ]] || write_hook
	for host; do
		touch "$host.log"
		lab exec "$host" nearcast recv g -o "out/$host" --follow --name "$host" --exec 'exec ./hook' \
			--json "${follower_flags[@]}" >>"$host.json" 2>>"$host.err" &
		receiver_pid[$host]=$!
	done
}

# stop SIGNAL HOST: the follower alone, and not its hook.
stop() {
	kill "-$1" "${receiver_pid[$2]}"
	if [[ $1 == KILL ]]; then
		wait "${receiver_pid[$2]}" 2>/dev/null || :
	else
		assert_exit "${receiver_pid[$2]}" 0
	fi
}

# cut_power HOST: the follower dies together with its hook, and the log says so if there was one.
cut_power() {
	local runner

	kill -STOP "${receiver_pid[$1]}"
	if runner=$(pgrep -P "${receiver_pid[$1]}"); then
		kill -KILL "$runner" 2>/dev/null || :
		echo cut >>"$1.log"
	fi
	stop KILL "$1"
}

# new_tree: changes the folder `tree`.
new_tree() {
	mkdir -p tree
	random_file tree/weights "${tree_bytes:-300K}"
	random_file "tree/part$((++trees_made))" 1K
}
trees_made=0

sent_version() {
	jq -er .version src.json
}

# has_logged HOST LINE
has_logged() {
	grep -qx "$2" "$1.log"
}

# has_logged_lines HOST COUNT
has_logged_lines() {
	(($(wc -l <"$1.log") >= $2))
}

# hook_runs HOST: prints the words of its log, without their versions, and empties it.
hook_runs() {
	cut -d ' ' -f 1 "$1.log" | xargs
	: >"$1.log"
}

# error_of HOST, at the sender.
error_of() {
	jq -r --arg host "$1" '.receivers[] | select(.host == $host) | .error' src.json
}
