# shellcheck shell=bash
# shellcheck disable=SC2154 # compare.sh sets $hosts, $rtt_ms, $link_mbit and $limit_s
# How each tool delivers PATH to $hosts, into out/HOST. Each has:
#   TOOL_prepare PATH SETTING...     optional: what comes first, and is not timed
#   TOOL_recv HOST PATH SETTING...   returns when the copy is whole, unless the tool has a daemon
#   TOOL_send PATH SETTING...
#   TOOL_settings                    prints what is worth trying, one to a line
# The peers take a directory as a tar file, which is far quicker for them than file by file.

readonly SETUP_S=300 # what a tool's processes may take on top of $limit_s, before the timed part

# require_peer TOOL: one that is missing would pass for one that gives no copy.
require_peer() {
	case $1 in
	udpcast) command -v udp-sender ;;
	uftp) command -v uftpd ;;
	bittorrent) /usr/bin/python3 -c 'import libtorrent' ;;
	norm) command -v "$NEARCAST_BIN/../selftests/bench/norm" ;;
	*) command -v "$NEARCAST_BIN/../selftests/bench/chain" ;;
	esac &>/dev/null || fail "$1 cannot run; 'sudo make bench' installs and builds the peers"
}

# bounded COMMAND...: measure stops a tool in time. This ends it even if the benchmark is killed.
bounded() {
	exec timeout --kill-after 1 $((limit_s + SETUP_S)) "$@"
}

# within HOST COMMAND...
within() {
	bounded lab exec "$@"
}

# Nearcast's setting is the benchmark's variant. Unless that says otherwise, the lab names the node.
nearcast_prepare() {
	send_flags=() recv_flags=() sender=nearcast receiver=nearcast
	case ${2-} in
	current | released) sender=$PWD/$2/nc-sender receiver=$PWD/$2/nc-receiver ;;
	no-node) recv_flags=(--node "$(lab addr src)") ;;
	all-nodes) send_flags=(--node 127.0.0.1) recv_flags=(--node 127.0.0.1) ;;
	esac
}

# measure gives each host a tenth of a second to start, and all wait for the sender meanwhile.
nearcast_recv() {
	within "$1" "$receiver" recv bench -o "out/$1" --no-sync --timeout $((30 + ${#hosts[@]} / 5)) --quiet \
		"${recv_flags[@]}"
}

nearcast_send() {
	within src "$sender" send bench "$1" --min-receivers ${#hosts[@]} --timeout 30 --quiet "${send_flags[@]}"
}

udpcast_recv() {
	local -a to=(--file "out/$1/$2")

	[[ ! -d $2 ]] || to=(--pipe "tar -x -C out/$1")
	within "$1" udp-receiver --interface eth0 --nokbd --nosync --rcvbuf 4194304 --no-progress \
		--exit-wait 20 "${to[@]}"
}

# Without the interval, it waits 2 s before it starts.
udpcast_send() {
	local -a from=(--file "$1")

	[[ ! -d $1 ]] || from=(--file /dev/null --pipe "tar -c $1")
	within src udp-sender --interface eth0 --nokbd --full-duplex --no-progress --rexmit-hello-interval 10 \
		--min-receivers ${#hosts[@]} "${from[@]}" "${@:2}"
}

udpcast_settings() {
	printf '%s\n' '--blocksize 1456'{,' --slice-size 1024'{,' --fec 8x8/128'}}
}

# Prints the file that stands for PATH.
packed() {
	[[ ! -d $1 ]] || tar -cf "$1.tar" "$1"
	[[ -d $1 ]] && echo "$1.tar" || echo "$1"
}

uftp_recv() {
	within "$1" uftpd -d -q -x 0 -B 4194304 -c 20971520 -I eth0 -U "${1#h}" -K ec:prime256v1 -D "$PWD/out/$1"
}

uftp_send() {
	local ids=${hosts[*]#h}

	within src uftp -q -x 0 -Y none -b 1400 -B 4194304 -I eth0 -s 50 -H "${ids// /,}" \
		"${@:2}" "$(packed "$1")"
}

# The rates at which peers are tried, in Mbit/s. With more receivers, the cores carry less.
peer_rates() {
	local rate

	for rate in 600 450 350 250 150 100; do
		echo $((rate * 4 / (${#hosts[@]} > 4 ? ${#hosts[@]} * 2 / 3 : 4)))
	done
}

# If its estimate of the round trip may fall to 1 ms, it is quicker, but gives up under loss.
uftp_settings() {
	local first=$((rtt_ms + 10))e-3

	echo "-r $first:0.01:1 -R -1"
	echo "-r $first:0.001:1 -R -1"
	peer_rates | sed "s/.*/-r $first:0.01:1 -R &000/"
}

norm_recv() {
	local file=$2

	[[ ! -d $2 ]] || file=$2.tar
	within "$1" "$NEARCAST_BIN/../selftests/bench/norm" recv "${1#h}" "out/$1/$file"
}

norm_send() {
	within src "$NEARCAST_BIN/../selftests/bench/norm" send "$(packed "$1")" "${@:2}" $((rtt_ms + 1))
}

# A rate, and the parity packets that repairs are made from.
norm_settings() {
	peer_rates | sed 's/.*/& 0/'
	peer_rates | sed -n '1~2s/.*/& 16/p'
	echo 0 0
}

# Prints those of BBR and CUBIC that the kernel has.
congestion_controls() {
	grep -owE 'bbr|cubic' /proc/sys/net/ipv4/tcp_available_congestion_control
}

# The chain follows the order of the hosts in the topology.
chain_prepare() {
	local host previous=src

	declare -gA next_addresses=()
	for host in "${hosts[@]}"; do
		next_addresses[$previous]=$(lab addr "$host")
		previous=$host
	done
	next_addresses[$previous]=-
}

# A directory is unpacked as it passes.
chain_recv() {
	local -a chain=("$NEARCAST_BIN/../selftests/bench/chain" recv "${next_addresses[$1]}" "${@:3}")

	[[ -d $2 ]] || within "$1" "${chain[@]}" >"out/$1/$2"
	# shellcheck disable=SC2016
	within "$1" bash -o pipefail -c '"${@:2}" | tar -x -C "$1"' - "out/$1" "${chain[@]}"
}

chain_send() {
	local -a chain=("$NEARCAST_BIN/../selftests/bench/chain" send "${next_addresses[src]}" "${@:2}")

	[[ -d $1 ]] || within src "${chain[@]}" <"$1"
	# shellcheck disable=SC2016
	within src bash -o pipefail -c 'tar -c "$1" | "${@:2}"' - "$1" "${chain[@]}"
}

# The congestion control, the send buffer, and the bytes that are moved at a time. A small buffer
# keeps a link's queue short, and the step matters where the cores set the limit.
chain_settings() {
	local control

	for control in $(congestion_controls); do
		if [[ $link_mbit ]]; then
			printf '%s\n' "plain $control "{0,16K,64K}" 256K"
		else
			printf '%s\n' "plain $control 0 "{64K,256K,1M} "plain $control 128K 256K"
		fi
	done
}

# The same chain, with TLS on every hop and SHA-256 at every host.
tls_prepare() {
	chain_prepare
}

tls_recv() {
	chain_recv "$@"
}

tls_send() {
	chain_send "$@"
}

tls_settings() {
	chain_settings | sed 's/^plain/tls/'
}

# The sender has a connection to each host, and reads the file once for all of them.
fan_prepare() {
	local host

	declare -gA next_addresses=([src]='')
	for host in "${hosts[@]}"; do
		next_addresses[src]+=${next_addresses[src]:+,}$(lab addr "$host")
		next_addresses[$host]=-
	done
}

fan_recv() {
	chain_recv "$@"
}

fan_send() {
	chain_send "$@"
}

fan_settings() {
	chain_settings
}

# Makes the torrent, and starts a swarm that is connected and waits for bittorrent_send.
# bittorrent.py describes the files in swarm/.
bittorrent_prepare() {
	local program=$root/selftests/bench/bittorrent.py host deadline=$((SECONDS + SETUP_S / 2))

	declare -gA swarm_address=()
	rm -rf swarm
	mkdir swarm
	mkfifo swarm/start
	"$program" make "$(packed "$1")" swarm/torrent "${@:2}"
	for host in src "${hosts[@]}"; do
		swarm_address[$host]=$(lab addr "$host")
		echo "${swarm_address[$host]}" >>swarm/members
	done
	within src "$program" seed swarm/torrent . "${swarm_address[src]}" "${@:2}" &
	for host in "${hosts[@]}"; do
		mkfifo "swarm/${swarm_address[$host]}.done"
		within "$host" "$program" fetch swarm/torrent "out/$host" "${swarm_address[$host]}" "${@:2}" &
	done
	for host in src "${hosts[@]}"; do
		until [[ -e swarm/${swarm_address[$host]}.ready ]]; do
			((SECONDS < deadline)) || fail "bittorrent: $host did not connect to the whole swarm"
			sleep 0.1
		done
	done
}

bittorrent_recv() {
	bounded cat "swarm/${swarm_address[$1]}.done"
}

# A directory was packed for the torrent's sake. It is packed again, as that is timed for every peer.
bittorrent_send() {
	[[ ! -d $1 ]] || tar -cf swarm/timed.tar "$1"
	bounded sleep infinity 3<>swarm/start
}

# Small pieces and few unchoke slots keep the seed from sending the same piece many times. Where the
# cores or the round trip set the limit, larger pieces and deep request queues may win.
bittorrent_settings() {
	local shallow='piece_kib=64 max_out_request_queue=8 initial_picker_threshold=0'

	printf '%s\n' "$shallow unchoke_interval=1 unchoke_slots_limit="{4,2} "$shallow super_seeding=1" \
		piece_kib={64,256} 'piece_kib=1024 send_buffer_low_watermark=1048576 send_buffer_watermark=4194304'
}
