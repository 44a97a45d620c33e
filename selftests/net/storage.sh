# shellcheck shell=bash
# What tests of file systems and devices share. "src" sends and publishes, and h1 takes.

# shellcheck source=selftests/net/content.sh
source "$(dirname "${BASH_SOURCE[0]}")/content.sh"

# Words before `nearcast` at each end, and more flags.
source_wrapper=() source_flags=()
target_wrapper=()
subject=g # the name of the group, or of the content

one_target() {
	# shellcheck disable=SC2119
	star 1 | lab_up
	await_registration r1
}

# tamper ARRAY CALLS EFFECT: makes ARRAY a wrapper that gives those system calls an effect of
# strace's, such as error=EIO or delay_enter=2ms. LeakSanitizer cannot run under a tracer.
tamper() {
	local -n words=$1

	# shellcheck disable=SC2034
	words=(env "ASAN_OPTIONS=${ASAN_OPTIONS-}:detect_leaks=0"
		strace -f --seccomp-bpf -qq -o /dev/null -e "trace=$2" -e "inject=$2:$3")
}

at_source() {
	lab exec src "${source_wrapper[@]}" nearcast "$@" "${source_flags[@]}" 2>src.err
}

at_target() {
	lab exec h1 "${target_wrapper[@]}" nearcast "$@" "${receiver_flags[@]}" 2>h1.err
}

# exits STATUS HOST COMMAND...
exits() {
	local status=0

	"${@:3}" || status=$?
	((status == $1)) || fail "${*:3}: expected status $1, got $status: $(<"$2.err")"
}

# by_send STATUS PATH OUTPUT: both ends must exit with STATUS.
by_send() {
	local pid

	exits "$1" h1 at_target recv "$subject" -o "$3" &
	pid=$!
	exits "$1" src at_source send "$subject" "$2" --min-receivers 1 --max-wait 20
	wait "$pid"
}

# by_get STATUS PATH OUTPUT: publishing must succeed, and the get exit with STATUS.
by_get() {
	exits 0 src at_source publish "$subject" "$2"
	exits "$1" h1 at_target get "$subject" -o "$3"
}

# says_once HOST TEXT
says_once() {
	assert_eq "$(grep -cF -- "$2" "$1.err" || true)" 1 "lines with '$2' in: $(<"$1.err")"
}

# loop_device FILE: sets $device. The kernel frees it when the test's last process has ended.
loop_device() {
	local held

	device=$(losetup --find --show "$1")
	# shellcheck disable=SC2034
	exec {held}<"$device"
	losetup --detach "$device"
}

# mount_at FOLDER COMMAND...: FOLDER leads to what `COMMAND... PLACE` mounts. The mount is in a
# namespace of its own, whose process outlives the test only to unmount it, however the test ends.
mount_at() {
	mkdir "$1.place"
	# shellcheck disable=SC2016
	setsid --fork unshare --mount --propagation slave bash -c '
		"${@:3}" "$2.place" || exit
		ln -s "/proc/$$/cwd" "$2.new" && cd "$2.place" && mv "$2.new" "$2"
		tail --pid="$1" --sleep-interval=0.1 -f /dev/null
		umount --lazy --no-canonicalize .' - $$ "$PWD/$1" "${@:2}"
	wait_until 10 test -d "$1"
}

mount_exfat() {
	truncate -s 64M "$1.image"
	loop_device "$1.image"
	mkfs.exfat "$device" >/dev/null
	mount_at "$1" mount.exfat-fuse "$device"
}
