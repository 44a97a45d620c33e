# shellcheck shell=bash
# The lab's processes: configuring, starting and ending them.

# shellcheck source=scripts/lib/state.sh
source "${BASH_SOURCE[0]%/*}/state.sh"

readonly READY_TIMEOUT_S=${NEARCAST_LAB_READY_S:-30} EXIT_TIMEOUT_S=20

declare -A first_log_line

# spawn_daemon MEMBER COMMAND...
spawn_daemon() {
	local log=$state/$1.log fd

	: >>"$log"
	first_log_line[$1]=$(($(wc -l <"$log") + 1))
	(
		# It outlives this command, and must keep neither the caller's pipes nor our lock.
		for fd in "/proc/$BASHPID/fd/"*; do
			fd=${fd##*/}
			((fd <= 2)) || exec {fd}>&-
		done
		exec setsid env --default-signal ip netns exec "$netns_prefix$1" "${@:2}"
	) </dev/null >>"$log" 2>&1 &
	echo $! >"$state/$1.pid"
}

# await_daemon MEMBER DESCRIPTION
await_daemon() {
	local deadline=$((SECONDS + READY_TIMEOUT_S)) pid said problem

	read -r pid <"$state/$1.pid"
	while :; do
		problem=
		((SECONDS < deadline)) || problem="was not ready after $READY_TIMEOUT_S s"
		! has_exited "$pid" || problem="exited before it was ready"
		said=$(tail -n "+${first_log_line[$1]}" "$state/$1.log")
		[[ ! $said$'\n' =~ (^|[^[:alnum:]])ready$'\n' ]] || return 0
		[[ ! $problem ]] || die "$2 $problem${said:+:$'\n'$said}"
		sleep 0.01
	done
}

# A zombie has closed its files, which is all that matters here, once its other threads have gone.
has_exited() {
	local stat threads=("/proc/$1/task/"*)

	! read -r stat 2>/dev/null <"/proc/$1/stat" || [[ ${stat##*) } == Z* && ${#threads[@]} -le 1 ]]
}

# Sets $pid. The namespace tells the daemon from a stranger that has inherited its number.
is_running() {
	read -r pid 2>/dev/null <"$state/$1.pid" && [[ /proc/$pid/ns/net -ef /run/netns/$netns_prefix$1 ]]
}

# kill_and_wait PID...
kill_and_wait() {
	local deadline=$((SECONDS + EXIT_TIMEOUT_S)) pid

	kill -KILL "$@" 2>/dev/null || true
	for pid; do
		until has_exited "$pid"; do
			((SECONDS < deadline)) || die "process $pid outlived SIGKILL by $EXIT_TIMEOUT_S s"
			sleep 0.01
		done
	done
}

# print_config NODE RESOLVER [KEY=VALUE...]: a later value of a key replaces an earlier one.
print_config() {
	local node=$1 peer word key interface link queue
	local -a interfaces rates neighbours pairs own keys
	local -A value

	for peer in ${peers[$node]}; do
		interface=${interface_of[$node $peer]}
		interfaces+=("$interface")
		if [[ ${kind[$peer]} == node ]]; then
			if ((option[family] == 6)); then
				neighbours+=("${port_ipv6[$peer $node]}")
			else
				neighbours+=("${port_ipv4[$peer $node]}")
			fi
		fi
		link=" ${link_settings[${link_of[$node $peer]}]}" queue=1000
		[[ ! $link =~ \ queue=([0-9]+) ]] || queue=${BASH_REMATCH[1]}
		[[ ! $link =~ \ rate=([0.]*[1-9][^ ]*) ]] || rates+=("$interface:${BASH_REMATCH[1]}:$queue")
	done
	pairs=("interfaces=${interfaces[*]}" "resolver=$2" "pin_dir=$state/bpf/$node")
	pairs+=("store_dir=$state/store/$node" "neighbours=${neighbours[*]}")
	if [[ -e $state/key ]]; then pairs+=("key_file=$state/key"); else pairs+=(open=yes); fi
	[[ ! ${rates[*]} ]] || pairs+=("port_rates=${rates[*]}")
	read -ra own <<<"${settings[$node]}"
	for word in "${pairs[@]}" "${@:3}" "${own[@]}"; do
		key=${word%%=*}
		key=${key,,}
		[[ ${value[$key]+set} ]] || keys+=("$key")
		value[$key]=${word#*=}
	done
	for key in resolver enrs; do
		if [[ ${value[$key]-} && ${kind[${value[$key]}]-} ]]; then
			value[$key]=$(print_address "${value[$key]}" "${option[family]}")
		fi
	done
	for key in "${keys[@]}"; do
		printf '%s = %s\n' "$key" "${value[$key]}"
	done
}

# print_address MEMBER FAMILY
print_address() {
	[[ ${kind[$1]} != switch ]] || die_usage "$1 is a bridge, which has no address"
	if (($2 == 6)); then echo "${ipv6[$1]}"; else echo "${ipv4[$1]}"; fi
}

# Anyone may read it, so that commands can be tried without privileges. It guards only the lab.
make_key() {
	need_program nearcast "build it with make"
	nearcast keygen "$state/key"
	chmod 644 "$state/key"
}

# use_programs MEMBER FOLDER. A program that the folder lacked would quietly be the lab's own.
use_programs() {
	need_member "$1"
	[[ -x $2/nearcast && -x $2/nearcastd ]] ||
		die_usage "$1 cannot use '$2': expected a folder with nearcast and nearcastd"
	ln -sfT "$(realpath -- "$2")" "$state/$1.bin"
}

# path_of MEMBER: prints its PATH.
path_of() {
	if [[ -L $state/$1.bin ]]; then echo "$state/$1.bin:$PATH"; else echo "$PATH"; fi
}

spawn_node() {
	local PATH=$PATH

	PATH=$(path_of "$1")
	need_program nearcastd "build it with make"
	spawn_daemon "$1" nearcastd --config "$state/$1.conf"
}

# start_nodes FILE [KEY=VALUE...]
start_nodes() {
	local -a nodes=()
	local name

	for name in "${members[@]}"; do
		[[ ${kind[$name]} == node ]] || continue
		nodes+=("$name")
		print_config "$name" "${nodes[0]}" "${@:2}" >"$state/$name.conf"
		spawn_node "$name"
	done
	for name in "${nodes[@]}"; do
		await_daemon "$name" "$1:${line_of[$name]}: node $name: nearcastd"
	done
}

# Works from what exists and not from the plan, so that it also clears half a lab.
tear_down() {
	local -a namespaces pids
	local path

	namespaces=()
	for path in "/run/netns/$netns_prefix"*; do
		[[ ! $path -ef /proc/$$/ns/net ]] || die "cannot take lab '$lab' down from inside it"
		[[ ! -e $path ]] || namespaces+=("${path##*/}")
	done
	if ((${#namespaces[@]})); then
		# Again and again, as a process may fork between the listing and the signal.
		while mapfile -t pids < <(printf 'netns pids %s\n' "${namespaces[@]}" | ip -force -batch -) &&
			((${#pids[@]})); do
			kill_and_wait "${pids[@]}"
		done
		printf 'netns delete %s\n' "${namespaces[@]}" | ip -force -batch -
	fi
	for path in "$state/bpf" "$state/store/"*; do
		! mountpoint -q "$path" || umount --lazy "$path"
	done
	rm -rf "$state"
}
