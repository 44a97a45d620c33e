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

	mv results/capc.csv first.csv
	PARTS=auto_random POINTS=400 SCHEMES=auto+ SEEDS=1 SCALE=4 "$capc" results
	assert_eq "$(<results/capc.csv)" "$(<first.csv)" "the results, after a command with nothing left to run"
}

test_a_wrong_choice_is_refused() {
	assert_status 1 env PARTS=speed "$capc" results
	assert_contains "$output" "there is no 'speed'"
	assert_status 1 env SCHEMES=lru "$capc" results
	assert_contains "$output" "no run was made"
	assert_status 1 env POINTS='100 2x' "$capc" results
	assert_contains "$output" "POINTS is '100 2x'; give whole numbers"
	assert_status 1 env JOBS=0 "$capc" results
	assert_contains "$output" "JOBS is '0'"
}

# Prints how many members have each role, as "count role cache" on one line.
roles_for() {
	awk -v paper="$1" -f "${capc%/*}/roles.awk" net.graphml |
		sed -n 's/.*"role">\([a-z]*\).*"cache">\([a-z]*\).*/\1 \2/p' | sort | uniq -c | xargs
}

# A hub has five leaves, and a router that leads to a sixth.
test_networks_get_the_papers_roles() {
	{
		printf '<node id="%s"><data key="role">router</data></node>\n' hub r
		printf '<node id="%s"><data key="role">source</data></node>\n' {1..5}
		echo '<node id="6"><data key="role">receiver</data></node>'
		printf '<edge source="hub" target="%s"/>\n' {1..5} r
		echo '<edge source="r" target="6"/>'
	} >net.graphml
	assert_eq "$(roles_for ers)" "5 receiver false 1 router false 1 router true 1 source false"
	assert_eq "$(roles_for hcsas)" "1 receiver false 8 router true 5 source false"
}

run_tests "$@"
