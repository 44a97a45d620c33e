# shellcheck shell=bash
# From a topology file to a plan. Nothing here changes the machine.

# shellcheck source=scripts/lib/state.sh
source "${BASH_SOURCE[0]%/*}/state.sh"

readonly MIN_MTU=1280 MAX_BARE_MTU=65535 # IPv6's least and veth's greatest
readonly MAX_WIRED_MTU=3498              # NC_MAX_MTU

# run_awk PROGRAM ARGUMENT...: on bytes, whatever the locale.
run_awk() {
	LC_ALL=C awk -f "$lib/paths.awk" -f "$lib/$1.awk" "${@:2}"
}

# split_mtu WORD...: sets $mtu, empty if none is given, and $impairments, the other words.
split_mtu() {
	local word

	mtu='' impairments=()
	for word; do
		if [[ ${word,,} == mtu=* ]]; then
			mtu=${word#*=}
			mtu=${mtu:-none}
		else
			impairments+=("$word")
		fi
	done
}

# check_link_settings MAX_MTU WORD...: prints what is wrong with them, if anything, and fails.
check_link_settings() {
	local max_mtu=$1 mtu impairments

	split_mtu "${@:2}"
	if ((${#impairments[@]})); then
		nearcast-link check "${impairments[@]}" 2>&1 || return
		max_mtu=$MAX_WIRED_MTU
	fi
	if [[ $mtu ]] && ! [[ $mtu =~ ^[1-9][0-9]{3,4}$ && mtu -ge MIN_MTU && mtu -le max_mtu ]]; then
		echo "mtu=$mtu: expected $MIN_MTU to $MAX_BARE_MTU on a bare link," \
			"and at most $MAX_WIRED_MTU on an impaired one"
		return 1
	fi
}

# read_topology FILE BRIDGED: prints it as nearcast-link does, or exits with status 2.
read_topology() {
	local file=$1 normal problem
	local -a word
	local -A checked

	[[ $file == - || (-r $file && ! -d $file) ]] ||
		die_usage "cannot read the topology '$file'; give a file, or - for standard input"
	need_program nearcast-link "build it with make"
	normal=$(nearcast-link topology "$file" "$2")
	while read -ra word; do
		[[ ${word[1]} == link && ${word[4]-} && ! ${checked[${word[*]:4}]-} ]] || continue
		if ! problem=$(check_link_settings "$MAX_BARE_MTU" "${word[@]:4}"); then
			echo "$file:${word[0]}: $problem" >&2
			exit 2
		fi
		checked[${word[*]:4}]=1
	done <<<"$normal"
	echo "$normal"
}

# make_plan FILE BRIDGED FAMILY, with the output of read_topology on standard input.
make_plan() {
	file=$1 run_awk plan bridged="$2" family="$3"
}
