#!/bin/bash
# Sends a new Debian with --archive --delete, and again after an upgrade, and has rsync compare.
# It needs debootstrap and this machine's Debian mirror, and takes a few minutes.
# shellcheck source=selftests/net/trees.sh
source "$(dirname "$0")/trees.sh"

test_timeout_s=1200

# inside COMMAND: with its own mounts and processes. Without `container`, procps would apply its
# sysctls to this machine.
inside() {
	unshare --mount --pid --fork --kill-child chroot rootfs \
		env -i container=other DEBIAN_FRONTEND=noninteractive PATH=/usr/sbin:/usr/bin bash -ec "$1"
}

make_rootfs() {
	local mirror http_proxy=${http_proxy-} https_proxy=${https_proxy-}

	# shellcheck disable=SC2016 # apt's own variable
	mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Identifier: Packages' | sed -n 1p)
	[[ $mirror ]] || fail "apt has no list of Debian's packages; run apt-get update, on a Debian"
	eval "$(apt-config shell http_proxy Acquire::http::Proxy https_proxy Acquire::https::Proxy)"
	export http_proxy https_proxy
	install -D -m 644 /dev/stdin rootfs/etc/dpkg/dpkg.cfg.d/unsafe-io <<<force-unsafe-io
	container=other unshare --mount debootstrap --variant=minbase "${SUITE:-bookworm}" rootfs "$mirror"
	apt-config dump Acquire::http Acquire::https Acquire::Check-Valid-Until Acquire::Check-Date \
		>rootfs/etc/apt/apt.conf.d/mirror
	cp /etc/hosts rootfs/etc
}

# Takes the updates that this machine's sources have, adds a program with a capability, and removes one.
upgrade_rootfs() {
	# shellcheck disable=SC2016 # apt's own variables
	apt-get indextargets --format 'deb $(REPO_URI) $(RELEASE) main' 'Origin: Debian' 'Identifier: Packages' |
		grep " ${SUITE:-bookworm}-" | sort -u >>rootfs/etc/apt/sources.list || true
	inside 'apt-get -qq update
		apt-get -qq dist-upgrade
		apt-get -qq install --no-install-recommends iputils-ping
		apt-get -qq purge --allow-remove-essential e2fsprogs
		apt-get clean'
	assert_contains "$(getcap rootfs/usr/bin/ping)" cap_net_raw "the capabilities of ping"
}

deliver_rootfs() {
	local host

	push_archive rootfs
	lab exec src nearcast publish n rootfs --archive
	get_archive h3
	for host in h1 h2 h3; do
		assert_faithful rootfs "$host"
	done
	echo "# $1: $(find rootfs | wc -l) entries; at h1, $(result h1 '{bytes, reused_bytes}')" >&3
}

test_a_debian_and_its_upgrade_arrive_faithfully() {
	make_rootfs
	star 3 | content_lab r1
	deliver_rootfs new
	upgrade_rootfs
	deliver_rootfs upgraded
}

# A test's own output is shown only if it fails.
[[ ${1-} == --inside ]] || exec 3>&1
run_tests "$@"
