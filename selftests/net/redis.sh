# shellcheck shell=bash
# Redis for tests in a lab. Source this after lib.sh. Servers run on a member of the lab, keep their
# files in the test's folder and end with the lab. A topology's member has a known address before
# it is up (docs/development/lab.md), and nodes connect as soon as the server is there:
#
#   use_redis 10.0.1.1                      # or use_sentinels 10.0.1.1
#   lab_up "${redis_flags[@]}" <topology
#   start_redis db                          # or start_sentinels db
#   await_registration r1 r2

redis_password=lab-password
redis_sentinel_ports=(26379 26380 26381)
redis_flags=()
declare -A redis_pid # by port

# use_redis ADDRESS: sets redis_flags, for `lab up`.
use_redis() {
	echo "$redis_password" >"$PWD/redis.password"
	redis_flags=(--set "redis=$1" --set "redis_password_file=$PWD/redis.password")
}

# use_sentinels ADDRESS: likewise. An IPv6 address goes in brackets.
use_sentinels() {
	local IFS=,

	use_redis "${redis_sentinel_ports[*]/#/$1:}"
	redis_flags+=(--set redis_master=nearcast)
}

# redis_cli MEMBER PORT COMMAND...
redis_cli() {
	REDISCLI_AUTH=$redis_password lab exec "$1" redis-cli -p "${@:2}" 2>&1
}

# redis_says TEXT MEMBER PORT COMMAND...: whether the reply has that text, for wait_until.
redis_says() {
	[[ $(redis_cli "${@:2}") == *"$1"* ]]
}

# spawn_redis MEMBER PORT [FLAG...], with more configuration on standard input.
spawn_redis() {
	local folder=$PWD/redis.$2

	mkdir -p "$folder"
	# Debian's redis-server is a link to this program, which goes by the name that it is run as.
	ln -sf "$(command -v redis-check-rdb)" "$folder/redis-server"
	printf '%s\n' "port $2" "dir \"$folder\"" "requirepass $redis_password" "$(cat)" \
		>"$folder/redis.conf"
	lab exec "$1" "$folder/redis-server" "$folder/redis.conf" "${@:3}" >>"$folder/log" 2>&1 &
	redis_pid[$2]=$!
	disown
	wait_until 10 redis_says PONG "$1" "$2" ping
}

# start_redis MEMBER [PORT [FLAG...]]: an empty server.
start_redis() {
	rm -f "redis.${2-6379}/dump.rdb"
	spawn_redis "$1" "${2-6379}" "${@:3}" <<-END
		save ""
		masterauth $redis_password
		repl-diskless-sync-delay 0
	END
}

# kill_redis [PORT]: a server or a Sentinel. Without a port, the first master.
kill_redis() {
	kill -KILL "${redis_pid[${1-6379}]}"
}

# start_sentinels MEMBER [REPLICA_MEMBER]: a master on port 6379 of the first, and a replica on port
# 6380 and three Sentinels on the second, which is by default the same. Returns when a failover can
# succeed. use_sentinels takes the second's address.
start_sentinels() {
	local other=${2-$1} master port

	master=$(lab addr "$1")
	start_redis "$1"
	start_redis "$other" 6380 --replicaof "$master" 6379
	wait_until 10 redis_says master_link_status:up "$other" 6380 info replication
	for port in "${redis_sentinel_ports[@]}"; do
		spawn_redis "$other" "$port" --sentinel <<-END
			sentinel monitor nearcast $master 6379 2
			sentinel auth-pass nearcast $redis_password
			sentinel down-after-milliseconds nearcast 1000
			sentinel failover-timeout nearcast 2000
		END
	done
	for port in "${redis_sentinel_ports[@]}"; do
		wait_until 10 redis_says slaves=1,sentinels=3 "$other" "$port" info sentinel
	done
}

# resolver_is NODE FIELD TEXT: whether that field of the node's status ends in the text.
resolver_is() {
	[[ $(lab exec "$1" nearcast status --node 127.0.0.1 --json | jq -r ".$2") == *"$3" ]]
}

# await_registration NODE...: on either back end.
await_registration() {
	local node

	for node; do
		wait_until 10 resolver_is "$node" resolver_state registered
	done
}

# await_failover NODE...: until each has registered with the replica of start_sentinels.
await_failover() {
	local node

	for node; do
		wait_until 30 resolver_is "$node" resolver :6380
	done
	await_registration "$@"
}
