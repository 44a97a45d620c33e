# shellcheck shell=bash
# The harness for tests in a lab. A test file sources this, defines functions named test_*, and
# ends with `run_tests "$@"`. Its arguments, if any, name the tests to run.
#
# Each test is a process of its own, in which any failing command ends it. It starts in an empty
# folder, $scratch, with `lab` and the programs on PATH and NEARCAST_LAB set to a name of its own.
# Afterwards its processes, its folder, its lab and any lab named "$NEARCAST_LAB-*" are removed.

root=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
test_file=$(realpath "$0")
test_timeout_s=${NEARCAST_TEST_TIMEOUT_S:-120} # a file may set another before run_tests
NEARCAST_BIN=$(realpath -m "${NEARCAST_BIN:-$root/build/bin}")
export NEARCAST_BIN PATH=$NEARCAST_BIN:$root/scripts:$PATH:/usr/sbin:/sbin

# Prints the innermost line of the test file that is being run.
failing_line() {
	local i

	for ((i = 1; i < ${#BASH_SOURCE[@]}; i++)); do
		if [[ ${BASH_SOURCE[i]} != "${BASH_SOURCE[0]}" ]]; then
			echo "${BASH_SOURCE[i]##*/}:${BASH_LINENO[i - 1]}"
			return
		fi
	done
}

# Fails the test, from a subshell or a background job too.
fail() {
	echo "$(failing_line): $*" >>"$test_dir/failure"
	exit 1
}

# assert_eq ACTUAL EXPECTED [WHAT]
assert_eq() {
	[[ $1 == "$2" ]] || fail "${3:-value}: expected '$2', got '$1'"
}

# assert_between ACTUAL LOW HIGH [WHAT]: whole numbers, bounds included; '' is no bound.
assert_between() {
	[[ $1 =~ ^-?[0-9]+$ ]] || fail "${4:-value}: expected a whole number, got '$1'"
	[[ ! $2 || $1 -ge $2 ]] || fail "${4:-value}: expected at least $(($2)), got $1"
	[[ ! $3 || $1 -le $3 ]] || fail "${4:-value}: expected at most $(($3)), got $1"
}

# assert_ge ACTUAL LOW [WHAT]
assert_ge() {
	assert_between "$1" "$2" '' "${3-}"
}

# assert_le ACTUAL HIGH [WHAT]
assert_le() {
	assert_between "$1" '' "$2" "${3-}"
}

# assert_contains TEXT PART [WHAT]
assert_contains() {
	[[ $1 == *"$2"* ]] || fail "${3:-text}: expected to find '$2' in: $1"
}

# assert_same PATH PATH: two files, or two trees, with the same contents.
assert_same() {
	local difference

	difference=$(diff --recursive --brief --no-dereference -- "$1" "$2" 2>&1) || fail "$difference"
}

# assert_status STATUS COMMAND...: leaves all that the command printed in $output.
assert_status() {
	local status=0

	output=$("${@:2}" 2>&1) || status=$?
	((status == $1)) || fail "${*:2}: expected status $1, got $status: $output"
}

# assert_exit PID STATUS: waits for a background job.
assert_exit() {
	local status=0

	wait "$1" || status=$?
	((status == $2)) || fail "background job $1: expected status $2, got $status"
}

# wait_until SECONDS COMMAND...: repeats the command until it succeeds.
wait_until() {
	local deadline=$((SECONDS + $1))

	until "${@:2}"; do
		((SECONDS <= deadline)) || fail "still not so after $1 s: ${*:2}"
		sleep 0.05
	done
}

# lab_up [FLAG...], with the topology on standard input.
lab_up() {
	cat >"$test_dir/lab.topo"
	lab up "$test_dir/lab.topo" "$@"
}

# link_stat A B FILTER: one value of `lab stats A B`, such as .bytes or .types.nack.
link_stat() {
	lab stats "$1" "$2" | jq -e "$3"
}

# link_stat_is A B CONDITION, for wait_until: link_stat_is r1 h1 '.types.odata >= 100'.
link_stat_is() {
	link_stat "$@" >/dev/null
}

# find_program PACKAGE PATH: prints where a program is whose package would start a service, and so
# is unpacked and not installed.
find_program() (
	local folder=$NEARCAST_BIN/../unpacked/$1
	local -a download=(apt-get -qq -o APT::Sandbox::User=root download "$1")

	command -v "${2##*/}" && return
	if [[ ! -x $folder/$2 ]]; then
		mkdir -p "$folder"
		cd "$folder"
		"${download[@]}" || { apt-get -qq update && "${download[@]}"; }
		dpkg-deb --extract "$1"_*.deb .
	fi >&2
	echo "$folder/$2"
)

# random_file PATH SIZE
random_file() {
	head -c "$2" /dev/urandom >"$1"
}

# whole_blocks_file PATH SIZE: random too, but all its blocks have 2 MiB, so that a test can count them.
whole_blocks_file() {
	head -c "$2" /dev/urandom | "$NEARCAST_BIN/../selftests/tools/whole_blocks" >"$1"
}

# Bash ignores `set -e` in all that a condition calls, so a test is the top of a new shell.
become_test() {
	scratch=$test_dir/scratch
	set -Eeuo pipefail
	shopt -s inherit_errexit
	trap 'echo "status $? at $(failing_line): $BASH_COMMAND" >&2' ERR
	mkdir "$scratch"
	cd "$scratch"
	"$1"
}

# This lab, and any that is named after it.
labs_down() {
	local folder

	for folder in "/run/nearcast-lab/$NEARCAST_LAB"{,-*}; do
		[[ ! -e $folder ]] || NEARCAST_LAB=${folder##*/} lab down
	done
}

clean_up_test() {
	[[ ${test_dir-} ]] || return 0
	# timeout leads a process group, which holds the test's background jobs.
	[[ ! ${test_pid-} ]] || kill -KILL -- "-$test_pid" 2>/dev/null
	labs_down
	rm -rf "$test_dir"
	test_dir='' test_pid=''
}

show_failure() {
	local log

	tail -n 60 "$test_dir/output"
	[[ ! -e $test_dir/failure ]] || cat "$test_dir/failure"
	for log in "/run/nearcast-lab/$NEARCAST_LAB"/*.log; do
		[[ ! -s $log ]] || tail -n 20 "$log" | sed "s/^/${log##*/}: /"
	done
}

run_test() {
	local name=${test_file##*/} status

	name="${name%.sh}: ${1#test_}"
	test_dir=$(mktemp -d -t nearcast-test.XXXXXX) || exit 1
	chmod 755 "$test_dir" # for commands that a test runs without privileges
	export NEARCAST_LAB=lt${test_dir##*.}
	NEARCAST_TEST_DIR=$test_dir timeout --kill-after=5 "$test_timeout_s" \
		"$BASH" "$test_file" --inside "$1" </dev/null >"$test_dir/output" 2>&1 &
	test_pid=$!
	wait "$test_pid" 2>/dev/null
	status=$?
	if ((status == 0)) && [[ ! -e $test_dir/failure ]]; then
		echo "ok $name"
	else
		echo "not ok $name"
		((status != 124)) || echo "#   timed out; a test has $test_timeout_s s"
		show_failure | awk '{ print "#   " $0 }'
		status=1
	fi
	clean_up_test
	return "$status"
}

# Prints the names of the tests in the order of their definitions.
list_tests() (
	shopt -s extdebug
	for name in $(compgen -A function test_); do
		declare -F "$name"
	done | sort -k 2n | cut -d ' ' -f 1
)

run_tests() {
	local name failed=0
	local -a names=("$@")

	if [[ ${1-} == --inside ]]; then
		test_dir=$NEARCAST_TEST_DIR
		become_test "$2"
		exit
	fi
	if ((EUID != 0)); then
		echo "$0: a lab needs root; run it with sudo" >&2
		exit 2
	fi
	set +e
	(($#)) || mapfile -t names < <(list_tests)
	for name in "${names[@]}"; do
		declare -F "test_${name#test_}" >/dev/null && continue
		echo "$0: no test is named '$name'; there are:"$'\n'"$(list_tests)" >&2
		exit 2
	done
	test_dir=
	trap clean_up_test EXIT
	trap 'trap "" INT TERM HUP; exit 130' INT TERM HUP
	for name in "${names[@]}"; do
		run_test "test_${name#test_}" || failed=1
	done
	return "$failed"
}
