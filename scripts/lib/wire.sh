# shellcheck shell=bash
# Impaired links. XDP redirects skip qdiscs, and a node's program runs before tc and nftables, so
# neither end can impair a link. It gets a middle instead, in the wire namespace:
#
#   A eth0 ──veth── wN.0 (nearcast-link) wN.1 ──veth── eth0 B

# shellcheck source=scripts/lib/daemons.sh
source "${BASH_SOURCE[0]%/*}/daemons.sh"
# shellcheck source=scripts/lib/network.sh
source "${BASH_SOURCE[0]%/*}/network.sh"

wire_pins=$state/bpf/$WIRE

start_wire() {
	[[ ! -e /run/netns/$netns_prefix$WIRE ]] || return 0
	ip netns add "$netns_prefix$WIRE"
	set_sysctls "$WIRE"
	mkdir "$wire_pins"
	spawn_daemon "$WIRE" nearcast-link run "$wire_pins"
	await_daemon "$WIRE" "nearcast-link"
}

# join_wire_ends LINK [KEY=VALUE...]
join_wire_ends() {
	set_offloads "$WIRE" "w$1.0"
	set_offloads "$WIRE" "w$1.1"
	inside "$WIRE" nearcast-link join "$wire_pins" "w$1.0" "w$1.1" "${option[seed]}" "${@:2}"
	set_wire_ends "$1" up
}

# set_wire_ends LINK SETTING...
set_wire_ends() {
	printf 'link set %s %s\n' "w$1.0" "${*:2}" "w$1.1" "${*:2}" | ip_in "$WIRE" -batch -
}

# detach_xdp_link MEMBER INTERFACE. An XDP link follows its interface into another namespace, where
# it would keep ours out. A live daemon, seeing the interface go, may get there first.
detach_xdp_link() {
	local pin=$state/bpf/$1/nearcast_links/$2

	[[ ! -e $pin ]] || bpftool link detach pinned "$pin" 2>/dev/null || true
}

# splice_wire A B: moves one end of a bare link into the wire, and gives its member a new one.
splice_wire() {
	local -A reluctance=([switch]=0 [router]=1 [host]=2 [node]=3)
	local link=${link_of[$1 $2]} kept=$1 moved=$2 mtu side

	if ((${reluctance[${kind[$1]}]} < ${reluctance[${kind[$2]}]})); then
		kept=$2 moved=$1
	fi
	read -r mtu <"$state/mtu/$link"
	side=${side_of[$kept $moved]}
	start_wire
	ip_in "$moved" link set dev "${interface_of[$moved $kept]}" \
		netns "$netns_prefix$WIRE" name "w$link.$side"
	detach_xdp_link "$moved" "${interface_of[$moved $kept]}"
	print_veth_to_wire "$moved" "$kept" $((2 + side)) "$mtu" | ip_in "$WIRE" -batch -
	: >"$state/wired/$link"
	prepare_link "$link"
	print_port_setup "$moved" "$kept" | ip_in "$moved" -batch -
	update_routes "$moved"
	await_link "$link"
}

# set_direction A B KEY=VALUE...
set_direction() {
	inside "$WIRE" nearcast-link set "$wire_pins" "w${link_of[$1 $2]}.${side_of[$1 $2]}" "${@:3}"
}

# set_mtu A B MTU
set_mtu() {
	local link=${link_of[$1 $2]}

	[[ ! -e $state/wired/$link ]] || set_wire_ends "$link" mtu "$3"
	ip_in "$1" link set dev "${interface_of[$1 $2]}" mtu "$3"
	ip_in "$2" link set dev "${interface_of[$2 $1]}" mtu "$3"
	echo "$3" >"$state/mtu/$link"
}

# set_carrier LINK up|down
set_carrier() {
	set_wire_ends "$1" "$2"
	if [[ $2 == down ]]; then
		: >"$state/down/$1"
	else
		rm -f "$state/down/$1"
		await_link "$1"
	fi
	update_routes ''
}

# change_link A B WORD...: checks every word before it changes anything.
change_link() {
	local a=$1 b=$2 link=${link_of[$1 $2]} max_mtu=$MAX_BARE_MTU
	local word carrier='' one_way='' needs_wire='' problem old_mtu mtu impairments
	local -a words=() reverse=()

	for word in "${@:3}"; do
		case ${word,,} in
		up | down) carrier=${word,,} ;;
		--one-way) one_way=1 ;;
		drop=* | skip=* | count=* | mtu=*) words+=("$word") ;;
		*) words+=("$word") reverse+=("$word") ;;
		esac
	done
	split_mtu "${words[@]}"
	[[ $carrier || ${#words[@]} -gt 0 ]] || die_usage "link $a $b: say what to change, such as loss=5%"
	[[ ! $one_way || ! $carrier$mtu ]] ||
		die_usage "link $a $b: up, down and mtu cannot be one-way; try loss=100% --one-way"
	if [[ -e $state/wired/$link || $carrier == down || ${#impairments[@]} -gt 0 ]]; then
		needs_wire=1 max_mtu=$MAX_WIRED_MTU
	fi
	read -r old_mtu <"$state/mtu/$link"
	problem=$(check_link_settings "$max_mtu" "mtu=$old_mtu" "${words[@]}") ||
		die_usage "link $a $b: $problem"

	[[ ! $mtu ]] || set_mtu "$a" "$b" "$mtu"
	[[ $needs_wire ]] || return 0
	[[ -e $state/wired/$link ]] || splice_wire "$a" "$b"
	is_running "$WIRE" || die "nearcast-link has died; see $state/$WIRE.log, and start the lab anew"
	set_direction "$a" "$b" "${impairments[@]}"
	[[ $one_way ]] || set_direction "$b" "$a" "${reverse[@]}"
	[[ ! $carrier ]] || set_carrier "$link" "$carrier"
}

# print_counters A B: a JSON array of the counters of A's interface and, on an impaired link, those
# of the wire's far end and of the wire.
print_counters() {
	local link=${link_of[$1 $2]}

	echo '['
	ip_in "$1" -json -stats link show dev "${interface_of[$1 $2]}"
	if [[ -e $state/wired/$link ]]; then
		echo ,
		ip_in "$WIRE" -json -stats link show dev "w$link.${side_of[$2 $1]}"
		echo ,
		inside "$WIRE" nearcast-link stats "$wire_pins" "w$link.${side_of[$1 $2]}"
	fi
	echo ']'
}

# print_stats A B [A B]...: a line for each direction. What the interfaces on the way failed to send
# counts as dropped_other.
print_stats() {
	while (($#)); do
		printf '{"from": "%s", "to": "%s", "counters":' "$1" "$2"
		print_counters "$1" "$2"
		echo '}'
		shift 2
	done | jq -c '{from, to} + (.counters
		| .[0][0].stats64.tx as $in | (.[1][0].stats64.tx.dropped // 0) as $out
		| .[2] // {packets: $in.packets, bytes: $in.bytes, dropped_loss: 0, dropped_queue: 0,
			dropped_rule: 0, dropped_other: 0, loss_bursts: 0, reordered: 0, duplicated: 0,
			corrupted: 0, held: 0}
		| .dropped_other += $in.dropped + $out)'
}

print_all_stats() {
	local -a directions=()
	local ends

	for ends in "${link_ends[@]}"; do
		directions+=("${ends% *}" "${ends#* }" "${ends#* }" "${ends% *}")
	done
	print_stats "${directions[@]}"
}
