# Takes `perf script` with kernel call chains, of one transfer of `mib` sampled `per_s` times a
# second. Prints for each role its CPU seconds a GiB, its busiest thread's share of those, and the
# seconds of its first thread, which runs the protocol. Receivers are averaged.
#
# The kernel's receive path, with XDP and tc, runs in whichever thread has sent the packet. On real
# hosts it runs where the NIC interrupts, so it is a role of its own here.

BEGIN {
	RS = ""
	role_of["nc-sender"] = "sender"
	role_of["nc-receiver"] = "receiver"
	role_of["nearcastd"] = "daemon"
	scale = 1024 / mib / per_s
}

/ net_rx_action(\n|$)/ {
	network++
	next
}

$1 in role_of {
	split($2, id, "/")
	role[id[1]] = role_of[$1]
	samples[id[1]]++
	first[id[1]] += id[1] == id[2]
	if (++of_thread[id[2]] > busiest[id[1]])
		busiest[id[1]] = of_thread[id[2]]
}

END {
	for (pid in role) {
		count[role[pid]]++
		all[role[pid]] += samples[pid]
		all_busiest[role[pid]] += busiest[pid]
		all_first[role[pid]] += first[pid]
	}
	split("sender receiver", ends, " ")
	for (i = 1; i <= 2; i++) {
		name = ends[i]
		printf "%s,%f,%f,%f\n", name, all[name] * scale / count[name],
			all_busiest[name] / all[name], all_first[name] * scale / count[name]
	}
	printf "node's daemon,%f,0,0\n", all["daemon"] * scale
	printf "all receive paths,%f,0,0\n", network * scale
}
