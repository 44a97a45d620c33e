# shellcheck shell=bash
# Namespaces, interfaces, addresses and routes.

# shellcheck source=scripts/lib/topology.sh
source "${BASH_SOURCE[0]%/*}/topology.sh"

readonly DEFAULT_MTU=1500

# Each link owns four interface indexes: one for each side, and one for each end of the wire.
# They differ across the lab because the kernel takes up to a second to report the carrier of a
# veth whose index equals its peer's.
readonly FIRST_IFINDEX=100

# for_each FUNCTION ARGUMENT...: calls it with each argument, on all processors. Building a lab is
# mostly starting small programs.
for_each() {
	local -a arguments=("${@:2}") workers=()
	local stride first i worker status=0

	stride=$(nproc)
	for ((first = 0; first < stride && first < ${#arguments[@]}; first++)); do
		for ((i = first; i < ${#arguments[@]}; i += stride)); do
			"$1" "${arguments[i]}"
		done &
		workers+=($!)
	done
	for worker in "${workers[@]}"; do
		wait "$worker" || status=1
	done
	return "$status"
}

# port_spec MEMBER PEER SLOT MTU: the words for `ip link add` that make MEMBER's end of a link.
port_spec() {
	local link=${link_of[$1 $2]}

	printf 'name %s index %d mtu %d netns %s address 02:ca:00:%02x:%02x:%02x' \
		"${interface_of[$1 $2]}" $((FIRST_IFINDEX + 4 * link + $3)) "$4" "$netns_prefix$1" \
		$((link >> 8)) $((link & 255)) "${side_of[$1 $2]}"
}

# print_veth_to_wire MEMBER PEER SLOT MTU: the command for a veth from MEMBER to the wire.
print_veth_to_wire() {
	local link=${link_of[$1 $2]} side=${side_of[$1 $2]}

	printf 'link add '
	port_spec "$@"
	echo " type veth peer name w$link.$side index $((FIRST_IFINDEX + 4 * link + 2 + side))" \
		"mtu $4 netns $netns_prefix$WIRE"
}

# print_veths LINK: the commands that make its interfaces.
print_veths() {
	local a=${link_ends[$1]% *} b=${link_ends[$1]#* } mtu

	read -r mtu <"$state/mtu/$1"
	if [[ -e $state/wired/$1 ]]; then
		print_veth_to_wire "$a" "$b" 0 "$mtu"
		print_veth_to_wire "$b" "$a" 1 "$mtu"
	else
		printf 'link add '
		port_spec "$a" "$b" 0 "$mtu"
		printf ' type veth peer '
		port_spec "$b" "$a" 1 "$mtu"
		echo
	fi
}

# Comes before the member's interfaces, which inherit the defaults.
set_sysctls() {
	local -a off on

	case ${kind[$1]-wire} in
	host | node | router)
		off=(net.ipv4.conf.{all,default}.{rp_filter,send_redirects,accept_redirects}
			net.ipv6.conf.{all,default}.{accept_dad,accept_ra,accept_redirects}
			net.ipv6.conf.default.router_solicitations net.ipv4.ip_forward)
		on=(net.ipv6.conf.default.keep_addr_on_down)
		;;&
	node | router)
		on+=(net.ipv4.ip_forward net.ipv6.conf.all.forwarding
			net.ipv{4,6}.conf.{all,default}.ignore_routes_with_linkdown)
		;;
	switch | wire)
		off=(net.bridge.bridge-nf-call-{ip,ip6,arp}tables)
		on=(net.ipv6.conf.default.disable_ipv6)
		;;
	esac
	inside "$1" sysctl -qew "${off[@]/%/=0}" "${on[@]/%/=1}"
}

# set_offloads MEMBER INTERFACE. XDP forwards a frame as it is, so its checksum must be finished;
# and a veth accepts frames from XDP only if it has GRO, or a program of its own.
set_offloads() {
	inside "$1" ethtool -K "$2" tx off gro on >/dev/null
}

# print_port_setup MEMBER PEER
print_port_setup() {
	local interface=${interface_of[$1 $2]}

	if [[ ${kind[$1]} == switch ]]; then
		echo "link set $interface master br0"
	else
		echo "address add ${port_ipv4[$1 $2]}/24 broadcast + dev $interface"
		echo "address add ${port_ipv6[$1 $2]}/64 dev $interface nodad"
	fi
	echo "link set $interface up"
}

# A veth looks at its peer's GRO when it is brought up, so this comes before either end is.
set_link_offloads() {
	local a=${link_ends[$1]% *} b=${link_ends[$1]#* }

	# Offloads only help where there is no XDP: with bridges for nodes, or nodes in generic mode.
	if ((!option[offloads])) || [[ -e $state/wired/$1 ]]; then
		set_offloads "$a" "${interface_of[$a $b]}"
		set_offloads "$b" "${interface_of[$b $a]}"
	fi
}

# prepare_link LINK: all that it needs before its members bring it up.
prepare_link() {
	local -a words
	local mtu impairments

	set_link_offloads "$1"
	[[ -e $state/wired/$1 ]] || return 0
	read -ra words <<<"${link_settings[$1]}"
	split_mtu "${words[@]}"
	join_wire_ends "$1" "${impairments[@]}"
}

set_up_member() {
	local peer

	{
		echo "link set lo up"
		[[ ${kind[$1]} != switch ]] || echo "link add br0 up type bridge mcast_snooping 0"
		for peer in ${peers[$1]}; do
			print_port_setup "$1" "$peer"
		done
	} | ip_in "$1" -batch -
}

# The kernel acts on a new carrier a moment later, and until then IPv6 and bridges drop packets.
# await_ports MEMBER [PEER]
await_ports() {
	local deadline=$((SECONDS + 10)) peer shown
	local ready='[^@]* state UP [^@]* fe80:' # an interface's text runs up to the next one's @

	[[ ${kind[$1]} != switch ]] || ready='[^@]* state UP [^@]* state forwarding '
	for peer in ${2-${peers[$1]}}; do
		until [[ ${shown-} =~ \ ${interface_of[$1 $peer]}@$ready ]]; do
			((SECONDS < deadline)) || die "$1: its link to $peer did not come up"
			[[ ! ${shown-} ]] || sleep 0.01
			shown=$(ip_in "$1" -details address show -tentative)
		done
	done
}

await_link() {
	local a=${link_ends[$1]% *} b=${link_ends[$1]#* }

	await_ports "$a" "$b"
	await_ports "$b" "$a"
}

apply_route_changes() {
	[[ ! -e $state/changes/$1 ]] || ip_in "$1" -batch "$state/changes/$1"
}

# update_routes MEMBER: installs what has changed, and all of the routes of MEMBER, if one is named.
update_routes() {
	run_awk routes bridged="${option[bridged]}" down="$(find "$state/down" -type f -printf '%f ')" \
		"$state/plan" >"$state/routes.new"
	mkdir -p "$state/changes"
	run_awk changes folder="$state/changes" afresh="$1" "$state/routes" "$state/routes.new"
	for_each apply_route_changes "${members[@]}"
	rm -r "$state/changes"
	mv "$state/routes.new" "$state/routes"
}

build_network() {
	local link mtu impairments needs_wire=''
	local -a words

	mkdir "$state"/{wired,down,mtu}
	for link in "${links[@]}"; do
		read -ra words <<<"${link_settings[link]}"
		split_mtu "${words[@]}"
		echo "${mtu:-$DEFAULT_MTU}" >"$state/mtu/$link"
		if ((${#impairments[@]})); then
			: >"$state/wired/$link"
			needs_wire=1
		fi
	done

	printf 'netns add %s\n' "${members[@]/#/$netns_prefix}" | ip -batch -
	for_each set_sysctls "${members[@]}"
	[[ ! $needs_wire ]] || start_wire
	for link in "${links[@]}"; do
		print_veths "$link"
	done | ip_in "${members[0]}" -batch -
	for_each prepare_link "${links[@]}"
	for_each set_up_member "${members[@]}"
	for_each await_ports "${members[@]}"
	: >"$state/routes"
	update_routes ''
}
