# shellcheck shell=bash
# shellcheck disable=SC2034 # the other files use these variables
# What a lab remembers between commands, and where. Under $state:
#   plan           the output of plan.awk, and an "option NAME VALUE" line for each flag of `up`
#   routes         the routes now installed
#   wired/N down/N mtu/N   marks for link N: it runs through the wire; it is down; its MTU
#   NAME.conf NAME.log NAME.pid   for each daemon
#   NAME.bin       a link to the folder of a member's programs, if it has its own
#   key            the key of its hosts and nodes, unless it is open
#   store/         a replica store for each node
#   bpf/           a bpffs, with a folder for each daemon

! declare -F read_plan >/dev/null || return 0 # sourced before

readonly WIRE=_wire # the hidden member in the middle of impaired links; no topology can name it

lib=${BASH_SOURCE[0]%/*}
lab=${NEARCAST_LAB:-lab}
state=/run/nearcast-lab/$lab
netns_prefix=nearcast.$lab.

declare -a members links
declare -A option kind line_of ipv4 ipv6 node_address settings peers
declare -A link_of side_of interface_of port_ipv4 port_ipv6 # by "MEMBER PEER"
declare -a link_ends link_settings                          # by link number

die() {
	printf 'lab: %s\n' "$*" >&2
	exit 1
}

die_usage() {
	printf 'lab: %s\n' "$*" >&2
	exit 2
}

# Reads a plan from standard input into the arrays above.
read_plan() {
	local -a word
	local name port

	while read -ra word; do
		name=${word[1]}
		case ${word[0]} in
		option) option[$name]=${word[2]} ;;
		member)
			members+=("$name")
			kind[$name]=${word[2]} line_of[$name]=${word[3]}
			ipv4[$name]=${word[4]} ipv6[$name]=${word[5]}
			node_address[$name]=${word[6]} settings[$name]=${word[*]:7}
			;;
		link)
			links+=("$name")
			link_ends[name]=${word[*]:2:2} link_settings[name]=${word[*]:4}
			;;
		port)
			port=${word[*]:1:2}
			peers[$name]+=" ${word[2]}"
			link_of[$port]=${word[3]} side_of[$port]=${word[4]}
			interface_of[$port]=${word[5]}
			port_ipv4[$port]=${word[6]} port_ipv6[$port]=${word[7]}
			;;
		esac
	done
}

need_root() {
	((EUID == 0)) || die "network namespaces need root; run it with sudo"
}

load_lab() {
	[[ -e $state/plan ]] || die "lab '$lab' is not up; start it with: lab up FILE"
	read_plan <"$state/plan"
}

# Commands that change a lab take turns.
lock_lab() {
	exec {lock_fd}<"$state"
	flock "$lock_fd"
}

need_member() {
	[[ $1 && ${kind[$1]-} ]] || die_usage "lab '$lab' has no member '$1'; it has ${members[*]}"
}

need_node() {
	need_member "$1"
	[[ ${kind[$1]} == node ]] || die_usage "$1 is a ${kind[$1]}, and only nodes run a daemon"
}

need_link() {
	need_member "$1"
	need_member "$2"
	[[ ${link_of[$1 $2]-} ]] || die_usage "$1 has no link to $2; it has links to${peers[$1]}"
}

need_program() {
	type -P "$1" >/dev/null || die "cannot find $1; $2"
}

# inside MEMBER COMMAND...: lighter than `ip netns exec`, for commands that do not read /sys.
inside() {
	nsenter "--net=/run/netns/$netns_prefix$1" "${@:2}"
}

# ip_in MEMBER ARGUMENT...
ip_in() {
	inside "$1" ip "${@:2}"
}
