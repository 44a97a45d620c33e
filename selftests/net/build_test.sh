#!/bin/bash
# The build on other people's machines: with other warnings, fewer libraries, or Ubuntu's bpftool.
# shellcheck source=selftests/net/lib.sh
source "$(dirname "$0")/lib.sh"

# make_in FOLDER ARGUMENT...: as a user would, whatever this run was started with.
make_in() {
	env -u MAKEFLAGS -u MAKELEVEL -u WERROR make -s -C "$root" BUILD="$PWD/$1" "${@:2}"
}

test_a_warning_stops_only_a_strict_build() {
	local flags=(CPPFLAGS="-include $PWD/new.h" "$PWD/build/obj/user/util/error.o")

	echo 'static int never_used;' >new.h
	assert_status 0 make_in build WERROR=1 "${flags[1]}"
	rm "${flags[1]}"
	assert_status 0 make_in build "${flags[@]}"
	assert_contains "$output" "[-Wunused-variable]"
	# The object is there, but has not been checked.
	assert_status 2 make_in build WERROR=1 "${flags[@]}"
	assert_contains "$output" "[-Werror=unused-variable]"
}

test_all_but_the_planner_installs_without_its_libraries() {
	local bin=stage/usr/local/bin command

	mkdir build none
	cp -a "$root"/build/{skel,obj} build
	rm -r build/obj/user/plan
	echo '#error absent' >none/csv.h
	PKG_CONFIG_LIBDIR=$PWD/none assert_status 0 make_in build CPPFLAGS="-I$PWD/none" install DESTDIR="$PWD/stage"
	assert_contains "$output" "are left out, for want of: igraph libxml2 libcsv"
	assert_eq "$(cd stage/usr/local && echo {bin,sbin}/* share/man/man1/*)" \
		"$(echo bin/nearcast{,-gateway,-lab} sbin/nearcastd share/man/man1/nearcast{-gateway,}.1)"
	assert_contains "$(man -l stage/usr/local/share/man/man1/nearcast.1)" "--min-receivers N"
	for command in plan sim; do
		assert_status 1 env PATH="$PWD/$bin" nearcast $command campus.topo
		assert_contains "$output" "nearcast-plan is not installed"
		assert_contains "$output" "igraph, libxml2 and libcsv"
	done
}

# program PATH, with its script on standard input.
program() {
	mkdir -p "${1%/*}"
	{ echo '#!/bin/bash' && cat; } >"$1"
	chmod +x "$1"
}

# on_ubuntu COMMAND...: each bpftool on PATH is a wrapper that lacks the running kernel's package,
# and the folder lib adds to /usr/lib.
on_ubuntu() {
	program ./wrapper <<<'echo "WARNING: bpftool not found for kernel" >&2; exit 2'
	mkdir -p lib
	# shellcheck disable=SC2016 # for the inner shell
	unshare --mount bash -ec '
		for real in $(type -aP bpftool); do mount --bind wrapper "$real"; done
		mount -t overlay -o "lowerdir=$PWD/lib:/usr/lib" overlay /usr/lib
		"$@"' - "$@"
}

test_a_skeleton_is_made_by_another_kernels_bpftool() {
	local make=(env -u MAKEFLAGS -u MAKELEVEL make -s -C "$root" BUILD="$PWD/build" "$PWD/build/skel/link.skel.h")

	assert_status 2 on_ubuntu "${make[@]}"
	assert_contains "$output" "no bpftool runs here"
	install -D "$("$root/scripts/find-bpftool")" lib/linux-tools/6.8.0-31-generic/bpftool
	on_ubuntu "${make[@]}"
	assert_contains "$(<build/skel/link.skel.h)" link_bpf__open_and_load
}

# installs_given PACKAGE...: prints what `make deps` installs where apt has only these for bpftool.
# shellcheck disable=SC2016 # for the programs
installs_given() {
	program apt/dpkg-query <<<'[[ ${!#} != bpftool ]] && echo " all=installed"'
	program apt/apt-cache <<<"[[ ' $* ' == *\" \$2 \"* ]] && echo '  Candidate: 6.8.0' || echo '  Candidate: (none)'"
	program apt/apt-get <<<'[[ $2 != install ]] || echo "${*:4}"'
	PATH=$PWD/apt:$PATH on_ubuntu "$root/scripts/install-deps" build
}

test_deps_finds_the_package_that_has_bpftool() {
	local running

	running=linux-tools-$(uname -r)
	assert_eq "$(installs_given linux-tools-generic)" linux-tools-generic
	assert_eq "$(installs_given linux-tools-generic "$running")" "$running"
	assert_eq "$(installs_given linux-tools-generic bpftool)" bpftool
	install -D "$("$root/scripts/find-bpftool")" lib/linux-tools/6.8.0-31-generic/bpftool
	assert_eq "$(installs_given linux-tools-generic)" ""
}

run_tests "$@"
