#!/bin/bash
# What `make install` and `make deb` put on a host, tried away from the checkout.
# shellcheck source=selftests/net/transfers.sh
source "$(dirname "$0")/transfers.sh"

# Of the usual build, in a sanitized run too, as users' programs link with it.
make_here() {
	env -u MAKEFLAGS -u MAKELEVEL make -s -C "$root" "$@"
}

# delivers PREFIX
delivers() {
	cp "$root/selftests/net/installed" .
	unshare --mount ./installed "$1" "$root"
}

# completes WORD...: prints what the last word may become.
completes() (
	COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
	# shellcheck source=scripts/packaging/completion.bash
	source "$prefix/share/bash-completion/completions/nearcast"
	PATH=$prefix/bin:$PATH _nearcast "$1" "${!#}"
	echo "${COMPREPLY[*]}"
)

test_an_install_delivers_a_file_and_keeps_an_operators_configuration() {
	local prefix=$PWD/stage/usr/local config=stage/etc/nearcast/nearcastd.conf

	make_here install DESTDIR="$PWD/stage"
	delivers "$prefix"
	assert_contains "$(readelf -d example)" "[libnearcast.so.0]"
	assert_eq "$(nm -D --defined-only "$prefix/lib/libnearcast.so" | grep -vic ' nearcast_')" 0 "private symbols"
	assert_eq "$(grep -v '^#\|^$' "$config")" $'interfaces = eth0\nkey_file = /etc/nearcast/key'
	echo 'cache = 1GiB' >>"$config"
	make_here install DESTDIR="$PWD/stage"
	assert_eq "$(tail -n 1 "$config")" 'cache = 1GiB'

	assert_eq "$(completes nearcast t)" "top tree"
	assert_eq "$(completes nearcast send --m)" "--max-wait --min-receivers"
	assert_eq "$(completes nearcastd --de)" "--defaults --detach"
	assert_eq "$(completes nearcast-lab st)" "stats start"
	assert_contains "$(man -l "$prefix/share/man/man1/nearcast.1")" "--min-receivers N"
	assert_contains "$(man -l "$prefix/share/man/man5/nearcastd.conf.5")" "cache = 64MiB"
	assert_contains "$(MANPATH=$prefix/share/man man 3 nearcast_send)" "LIBNEARCAST(3)"
	assert_same "$prefix/share/doc/nearcast/docs" "$root/docs"
}

test_the_package_is_clean_and_delivers_a_file() {
	make_here all
	VERSION=0.0.1 BUILD=$root/build "$root/scripts/packaging/deb" .
	lintian --allow-root --fail-on error nearcast_*.deb
	dpkg-deb --extract nearcast_*.deb stage
	delivers "$PWD/stage/usr"
}

test_the_unit_is_valid_and_its_capabilities_are_enough() {
	local unit=prefix/lib/systemd/system/nearcastd.service capabilities

	make_here install PREFIX="$PWD/prefix"
	assert_status 0 env MANPATH="$PWD/prefix/share/man" systemd-analyze verify "$unit"
	assert_eq "$output" "" "complaints"
	capabilities=$(sed -n '/^CapabilityBoundingSet=/{ s/.*=/-all /; s/ CAP_/,+/g; p }' "$unit")
	star 1 | lab_up
	lab kill r1
	lab exec r1 setpriv --bounding-set "${capabilities,,}" --no-new-privs \
		nearcastd --config "/run/nearcast-lab/$NEARCAST_LAB/r1.conf" 2>r1.log &
	wait_until 10 grep -q 'ready$' r1.log
	random_file file 1M
	deliver file h1 r1
}

run_tests "$@"
