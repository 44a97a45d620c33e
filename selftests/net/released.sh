# shellcheck shell=bash
# What tests against released commits share. "old" stands for the programs of a release, which
# `make tests` builds, and "new" for those under test. In a test's folder each is a link to its
# programs, so that `lab use h1 old` and `old/nearcast` work.

# shellcheck source=selftests/net/content.sh
source "$(dirname "${BASH_SOURCE[0]}")/content.sh"

# with_each_release FUNCTION...: makes a test of each, for each released commit.
with_each_release() {
	local commit name

	while read -r commit; do
		for name; do
			eval "test_${name}_with_${commit:0:7}() { use_release $commit; $name; }"
		done
	done < <(grep '^[0-9a-f]' "$root/selftests/released/commits")
}

# use_release COMMIT: sets $release to the folder of its sources.
use_release() {
	release=$root/build/released/$1
	[[ -e $release/built ]] || fail "release $1 is not built; run: make released"
	ln -s "$release/build/bin" old
	ln -s "$NEARCAST_BIN" new
}

# use AGE MEMBER...: AGE is old or new.
use() {
	local member

	for member in "${@:2}"; do
		lab use "$member" "$1"
	done
}

# runs AGE NODE...: without this, a fault in the lab could have a release meet only itself.
runs() {
	local node

	for node in "${@:2}"; do
		assert_eq "$(readlink "/proc/$(lab pid "$node")/exe")" "$(realpath "$1/nearcastd")" "$node's daemon"
	done
}

# upgrade NODE...: the new daemon finds all that the old one left.
upgrade() {
	local node

	runs old "$@"
	use new "$@"
	for node; do
		lab kill "$node"
		lab start "$node"
	done
	runs new "$@"
}

# all_verified BYTES HOST...: by their own word, and by the sender's.
all_verified() {
	local host

	assert_eq "$(result src '[.ok, .bytes, (.receivers | length), all(.receivers[]; .ok)]')" \
		"[true,$1,$(($# - 1)),true]" "the sender's result, bytes, receivers and their results"
	for host in "${@:2}"; do
		assert_eq "$(result "$host" '[.ok, .bytes, .bad_segments]')" "[true,$1,0]" \
			"$host's result, bytes and bad segments"
	done
}

# deliver_afresh HOST...: a new file of more than one segment, into empty folders.
deliver_afresh() {
	rm -rf out
	random_file file 2500000
	deliver file "$@"
	all_verified 2500000 "$@"
}
