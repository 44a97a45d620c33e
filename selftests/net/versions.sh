# shellcheck shell=bash
# Versions of one file, for tests and benchmarks of updates. The newest is "file".

# fixed_file PATH MIB SEED: the same bytes at each run, and so the same cuts.
fixed_file() {
	head -c "$2M" /dev/zero | openssl enc -aes-128-ctr -K "$(printf %032x "$3")" -iv "$(printf %032x 0)" >"$1"
}

# overwrite PATH OFFSET_MIB MIB SEED
overwrite() {
	fixed_file patch "$3" "$4"
	dd if=patch of="$1" bs=1M seek="$2" conv=notrunc status=none
}

# has HOST PATH: as its older copy of "file".
has() {
	mkdir -p "out/$1"
	cp "$2" "out/$1/file"
}

# Inserts 9 bytes near the start, and changes a page in the middle.
edit_a_little() {
	{ head -c 1000 "$1" && printf 'nine more' && tail -c +1001 "$1"; } >file
	head -c 4096 /dev/zero | dd of=file bs=4096 seek=$(($(stat -c %s file) / 8192)) conv=notrunc status=none
}

# h1 is three versions behind, h2 two, and h3 one.
three_versions() {
	local i

	fixed_file file 48 1
	for i in 1 2 3; do
		has "h$i" file
		overwrite file $((i * 12)) 6 $((i + 1))
	done
}
