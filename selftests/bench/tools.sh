# shellcheck shell=bash
# shellcheck disable=SC2154 # goodput sets $hosts, $rtt_ms and $limit_s
# How each tool delivers PATH to $hosts, into out/HOST. Each has:
#   TOOL_recv HOST PATH   returns when the copy is whole, unless the tool has a daemon
#   TOOL_send PATH SETTING...
#   TOOL_settings         prints what is worth trying, one to a line
# The peers take a directory as a tar file, which is far quicker for them than file by file.

# within HOST COMMAND...
within() {
	exec lab exec "$1" timeout --kill-after 1 "$limit_s" "${@:2}"
}

nearcast_recv() {
	within "$1" nearcast recv bench -o "out/$1" --no-sync --timeout 30 --quiet
}

nearcast_send() {
	within src nearcast send bench "$1" --min-receivers ${#hosts[@]} --timeout 30 --quiet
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
	# It hangs now and then, so the setting that is most often best has a second try.
	printf '%s\n' '--blocksize 1456'{,' --slice-size 1024'{,,' --fec 8x8/128'}}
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
