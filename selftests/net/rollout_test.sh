#!/bin/bash
# Runs the commands of docs/tasks/rollout.md as they stand there. Each host has a folder of its own.
# shellcheck source=selftests/net/transfers.sh
source "$(dirname "$0")/transfers.sh"

# block TEXT: prints the page's block of commands that has TEXT.
block() {
	awk -v RS='```' -v text="$1" '/^sh\n/ && index($0, text) { print substr($0, 4); found = 1 }
		END { exit !found }' "$root/docs/tasks/rollout.md"
}

# on_sender TEXT
on_sender() {
	lab exec src bash -ec "$(block "$1")"
}

# start_host NUMBER
start_host() {
	mkdir -p "gpu$1"
	cp release.key.pub "gpu$1"
	lab exec "h$1" unshare --uts bash -ec "hostname gpu$1; cd gpu$1; $(block --follow)" 2>"gpu$1.err" &
	receiver_pid[gpu$1]=$!
}

version_on() {
	cat "$1/serving" 2>/dev/null || :
}

serve_the_same() {
	[[ $(version_on "$1") == "$(version_on "$2")" ]]
}

all_are_listed() {
	[[ $(lab exec src nearcast hosts llm --json | jq -c '[.hosts[].version] | unique + [length]') == "[\"$1\",3]" ]]
}

test_a_model_is_rolled_out_as_the_page_says() {
	local first host

	lab_up < <(star 3)
	mkdir llm
	random_file llm/weights 3M
	echo '{}' >llm/config.json
	on_sender keygen
	for host in 1 2 3; do
		start_host "$host"
	done
	on_sender 'nearcast send'
	first=$(version_on gpu1)
	for host in gpu{1..3}; do
		assert_same llm "$host/models/llm"
		assert_eq "$(version_on "$host")" "${first:?}"
	done

	# A host is away. The sender's wait for it is cut short here.
	pkill -P "${receiver_pid[gpu3]}" || kill "${receiver_pid[gpu3]}"
	assert_exit "${receiver_pid[gpu3]}" 0
	random_file llm/weights 3M
	assert_status 1 lab exec src bash -ec "$(block 'nearcast send') --max-wait 1.5"
	assert_contains "$output" "gpu3: MISSING"
	assert_ge "$(version_on gpu1)" $((first + 1))
	start_host 3
	wait_until 30 serve_the_same gpu1 gpu3
	assert_same llm gpu3/models/llm
	wait_until 20 all_are_listed "$(version_on gpu1)"
	assert_status 0 on_sender 'nearcast hosts'
	assert_contains "$output" gpu3

	# Neither an unsigned version nor an older one reaches the hook, or keeps the next from it.
	first=$(version_on gpu1)
	mkdir -p other/llm
	echo other >other/llm/config.json
	assert_status 1 lab exec src nearcast send llm other/llm --expect hosts
	assert_contains "$output" "3 of 3 receivers failed"
	assert_status 1 lab exec src nearcast send llm other/llm --expect hosts --sign release.key \
		--version $((first - 1))
	assert_contains "$output" "3 of 3 receivers failed"
	assert_contains "$output" "is older than this host's"
	assert_same llm gpu1/models/llm
	assert_eq "$(version_on gpu1)" "$first"

	: >llm/config.json
	assert_status 1 on_sender 'nearcast send'
	assert_contains "$output" "(gpu2): FAILED: its hook exited with status 1"
}

run_tests "$@"
