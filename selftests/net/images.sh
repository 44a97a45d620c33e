# shellcheck shell=bash
# Disk images and loop devices, for tests and benchmarks. Host H's disk is kept in the file H.disk.

declare -A disk

# attach NAME FILE [FLAG...]: sets disk[NAME] to a loop device, which goes when this shell has ended.
attach() {
	local held

	disk[$1]=$(losetup --find --show "${@:3}" "$2")
	# shellcheck disable=SC2034 # the open descriptor puts the detaching off
	exec {held}<"${disk[$1]}"
	losetup --detach "${disk[$1]}"
}

# new_disks SIZE HOST...: each begins with 8 MiB of junk.
new_disks() {
	local host

	for host in "${@:2}"; do
		head -c 8M /dev/urandom >"$host.disk"
		truncate --size "$1" "$host.disk"
		attach "$host" "$host.disk"
	done
}

# written_bytes HOST: that have ever gone to its loop device, as zeros too.
written_bytes() {
	awk '{ printf "%.0f\n", $7 * 512 }' "/sys/block/${disk[$1]##*/}/stat"
}

# start_writers recv|get NAME HOST...
start_writers() {
	local host

	for host in "${@:3}"; do
		lab exec "$host" nearcast "$1" "$2" -o "${disk[$host]}" --json --quiet --timeout 20 \
			>"$host.json" 2>"$host.err" &
		# shellcheck disable=SC2004,SC2034 # transfers.sh declares it
		receiver_pid[$host]=$!
	done
}

await_writers() {
	local host

	for host; do
		wait "${receiver_pid[$host]}" || fail "$host ended with status $?: $(cat "$host.err")"
	done
}

# disks_have IMAGE HOST...: it looks behind the device, where only what was flushed is sure to be.
disks_have() {
	local host

	for host in "${@:2}"; do
		cmp --bytes "$(stat -c %s "$1")" "$1" "$host.disk" >&2 || fail "$host's disk differs from $1"
	done
}

disks_are_sound() {
	local host

	for host; do
		e2fsck -fn "${disk[$host]}" >fsck.out 2>&1 || fail "e2fsck on $host: $(cat fsck.out)"
	done
}

# system_files FOLDER MIB: a sample of this machine's programs, headers and scripts.
system_files() {
	mkdir "$1"
	find /usr/bin /usr/sbin /usr/include /usr/share/perl* -type f -size -2048k -printf '%i %s %p\0' |
		awk -v RS='\0' -v ORS='\0' '{ $1 = $1 * 40503 % 65521; print }' | sort -zn |
		awk -v RS='\0' -v ORS='\0' -v left=$(($2 << 20)) \
			'left > 0 { left -= int(($2 + 4095) / 4096) * 4096; sub(/^[0-9]+ [0-9]+ /, ""); print }' |
		xargs -0 cp --parents -t "$1"
}

# ext4_image IMAGE FOLDER SIZE [UUID]
ext4_image() {
	local id=${4:-6b1f0c52-3d7e-4a90-8c11-5e2f9d40a7b3}

	rm -f "$1"
	mke2fs -q -t ext4 -b 4096 -U "$id" -E "hash_seed=$id" -d "$2" "$1" "$3" >/dev/null
}

# change_files FOLDER: replaces every hundredth file as a package manager would, by one that is a page longer.
change_files() {
	local path

	find "$1" -type f -print0 | sort -z | awk -v RS='\0' -v ORS='\0' 'NR % 100 == 50' |
		while IFS= read -r -d '' path; do
			{ head -c 4099 /usr/bin/bash && cat "$path"; } >"$path.new"
			mv "$path.new" "$path"
		done
}

# change_image IMAGE: the same inside it, through the kernel's file system.
change_image() {
	mkdir -p mounted
	unshare --mount bash -ec "$(declare -f change_files)
		mount -o loop \"\$1\" mounted; change_files mounted; umount mounted" - "$1"
}

# used_bytes IMAGE
used_bytes() {
	dumpe2fs -h "$1" 2>/dev/null |
		awk -F ': *' '{ v[$1] = $2 } END { printf "%.0f\n", (v["Block count"] - v["Free blocks"]) * v["Block size"] }'
}

# huge_sparse_file PATH: 1 TiB, with 8 MiB of random data in 64 places.
huge_sparse_file() {
	local i

	truncate --size 1T "$1"
	for i in {0..63}; do
		dd if=/dev/urandom of="$1" bs=128K count=1 seek=$((i * 131071)) iflag=fullblock conv=notrunc status=none
	done
}

# sparse_digest PATH: of its size, and of where its data lies and what that is.
sparse_digest() {
	perl -e 'open F, $ARGV[0] or die; print -s F;
		while ($start = sysseek F, $end, 3) {
			$end = sysseek F, $start, 4;
			sysseek F, $start, 0;
			sysread F, $data, $end - $start;
			print " $start $data";
		}' "$1" | sha256sum
}

allocated_bytes() {
	echo $(($(stat -c '%b * %B' "$1")))
}
