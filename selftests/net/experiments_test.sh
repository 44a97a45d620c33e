#!/bin/bash
# The experiments' scripts, on their cheapest points. Nothing here judges a speed.
# shellcheck source=selftests/net/lib.sh
source "$(dirname "$0")/lib.sh"

test_timeout_s=180
capc=$(realpath "$(dirname "$0")/../../scripts/experiments/capc")

test_a_point_is_measured_tabulated_and_plotted() {
	local part point scheme seeds nlrd hit_ratio

	PARTS=auto_random POINTS=400 SCHEMES=auto+ SEEDS=1 SCALE=4 "$capc" results
	IFS=, read -r part point scheme seeds nlrd _ hit_ratio _ < <(tail -n 1 results/capc.csv)
	assert_eq "$part $point $scheme $seeds" "auto_random 400 auto+ 1"
	assert_eq "$(jq -n "$nlrd > 0 and $hit_ratio > 0")" true "NLRD $nlrd, hit ratio $hit_ratio"
	assert_contains "$(<results/capc-auto_random.svg)" "auto+"
}

test_a_wrong_choice_is_refused() {
	assert_status 1 env PARTS=speed "$capc" results
	assert_contains "$output" "there is no 'speed'"
	assert_status 1 env SCHEMES=lru "$capc" results
	assert_contains "$output" "no run was made"
}

run_tests "$@"
