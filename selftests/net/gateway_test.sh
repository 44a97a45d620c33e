#!/bin/bash
# The gateway's published files, its refusals, and its settings.
# shellcheck source=selftests/net/gateway.sh
source "$(dirname "$0")/gateway.sh"

big=/files/team/n/-/tree/big

# assert_range RANGE FIRST BYTES [CURL_FLAG...]
assert_range() {
	assert_http 206 h1 "$big" -H "Range: bytes=$1" "${@:4}"
	assert_eq "$(header Content-Range)" "bytes $2-$(($2 + $3 - 1))/9000000"
	cmp body <(dd if=tree/big iflag=skip_bytes,count_bytes skip="$2" count="$3" bs=1M status=none)
}

# raw TEXT: sends it with its escapes, keeps the connection open, and prints the answer's status.
raw() {
	# shellcheck disable=SC2016 # the inner shell expands it
	lab exec h1 bash -c 'exec 3<>/dev/tcp/127.0.0.1/7380; printf %b "$1" >&3
		read -rt 5 _ status _ <&3; echo "${status:-none}"' bash "$1"
}

check_files() {
	local etag path

	assert_http 200 h1 "$big"
	cmp body tree/big
	etag=$(header ETag)
	assert_eq "$etag" "$(lab exec h1 nearcast ls --json | jq '.names[0].root')" ETag
	assert_http 200 h1 "$big" --head
	assert_eq "$(header Content-Length) $(header ETag)" "9000000 $etag"
	assert_http 200 h1 '/files/team%2Fn/-/tree/sub/a%20b%3F%25%C3%A9?x=y'
	assert_eq "$(<body)" small
	assert_http 200 h1 /files/team/n/-/tree/empty
	assert_eq "$(header Content-Length)" 0
	for path in team/n/-/tree/{none,sub,sub/,link,big/x} none/-/tree/big team/n; do
		assert_http 404 h1 "/files/$path"
	done
	assert_eq "$(ask h1 "$big" -o body -o body -w '%{num_connects}' "$gateway$big")" 10 "new connections"

	assert_range 0-0 0 1
	assert_range 2097000-6500000 2097000 4403001
	assert_range 8999990-99999999999 8999990 10
	assert_range -5 8999995 5
	assert_range 100- 100 8999900 -H "If-Range: $etag"
	assert_http 416 h1 "$big" -H 'Range: bytes=9000000-'
	assert_eq "$(header Content-Range)" 'bytes */9000000'
	assert_http 304 h1 "$big" -H "If-None-Match: \"x\", W/$etag"
	head -c 3333333 tree/big >resumed
	ask h1 "$big" --fail --continue-at - -o resumed
	cmp resumed tree/big

	random_file tree/big 9000000
	publish tree team/n
	assert_http 200 h1 "$big" -H 'Range: bytes=100-' -H "If-Range: $etag" -H "If-None-Match: $etag"
	cmp body tree/big
	assert_http 412 h1 "$big" -H "If-Match: $etag"
}

check_refusals() {
	local path request

	for path in /files/team/n/-/tree/{sub/../big,sub/%2e%2E/big,..%2ftree/big,./big,big%00,%zz} /v2/../x; do
		assert_http 400 h1 "$path"
	done
	assert_http 414 h1 "/files/n/-/$(printf %05000d 0)"
	assert_http 414 h1 "/$(printf %020000d 0)"
	assert_http 431 h1 "$big" -H "X: $(printf %060000d 0)"
	assert_http 405 h1 "$big" --upload-file tree/big
	assert_http 413 h1 "$big" -X GET --data x
	assert_http 404 h1 /v2/a/manifests/v1
	for request in 'nonsense\r\n\r\n' 'GET\r\n\r\n' 'GET / HTTP/9.9\r\n\r\n' 'GET /a\x00b HTTP/1.1\r\n\r\n' \
		'GET /v2/ HTTP/1.1\r\nno colon\r\n\r\n' 'GET /v2/ HTTP/1.1\r\nContent-Length: -1\r\n\r\n' \
		'\x16\x03\x01\x02\x00\x01'; do
		assert_between "$(raw "$request")" 400 499 "the status for $request"
	done
	# 35 is a failed handshake, and 28 would be a timeout.
	assert_status 35 lab exec h1 curl --silent --max-time 5 "${gateway/http/https}/v2/"
	assert_http 200 h1 /v2/
}

# More clients than may read at once take nothing, and each would hold megabytes.
check_stalled_clients() {
	local client rss_kib

	lab exec h1 python3 - "$big" <<-'END' &
		import os, socket, sys, time
		clients = [socket.socket() for _ in range(40)]
		for client in clients:
		    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
		    client.connect(("127.0.0.1", 7380))
		    client.sendall(f"GET {sys.argv[1]} HTTP/1.0\r\n\r\n".encode())
		for client in clients:
		    client.recv(1, socket.MSG_PEEK)
		open("stalled", "w").close()
		while os.path.exists("stalled"):
		    time.sleep(0.05)
		for client in clients[::4]:
		    assert client.makefile("rb").read().split(b"\r\n\r\n", 1)[1] == open("tree/big", "rb").read()
	END
	client=$!
	wait_until 60 test -e stalled
	assert_http 200 h1 "$big"
	cmp body tree/big
	rss_kib=$(awk '$1 == "VmHWM:" { print $2 }' "/proc/${gateway_pid[h1]}/status")
	[[ $NEARCAST_BIN == */@(sanitized|races)/* ]] || assert_le "$rss_kib" $((200 << 10)) "KiB of memory"
	rm stalled
	assert_exit "$client" 0
}

check_trust() {
	nearcast keygen good --signer
	nearcast keygen other --signer
	nearcast keygen secret --secret
	stop_gateway h1
	start_gateway h1 --trust good.pub --secret secret
	lab exec pub nearcast publish unsigned tree/sub --secret secret --quiet
	lab exec pub nearcast publish other tree/sub --secret secret --sign other --quiet
	lab exec pub nearcast publish good tree/sub --secret secret --sign good --quiet
	assert_http 403 h1 '/files/unsigned/-/sub/a%20b%3F%25%C3%A9'
	assert_http 403 h1 '/files/other/-/sub/a%20b%3F%25%C3%A9' --head
	assert_http 200 h1 '/files/good/-/sub/a%20b%3F%25%C3%A9'
	assert_eq "$(<body)" small
}

# The node loses the last block, so the answer has begun when the failure comes.
check_failure_midway() {
	local id

	whole_blocks_file cut 32M
	publish cut cut
	id=$(tail -c 2M cut | sha256sum | cut -c 1-64)
	lab kill r1
	rm "$(store_of r1)/blocks/${id:0:2}/$id"
	lab start r1
	assert_status 18 ask h1 /files/cut/-/cut -o body
	assert_between "$(stat -c %s body)" 1 $((30 << 20)) "bytes that came"
	cmp -n "$(stat -c %s body)" body cut
	assert_contains "$(<h1.log)" "cut of 'cut' was cut short"
}

test_serves_files() {
	one_node | content_lab r1
	mkdir -p tree/sub
	random_file tree/big 9000000
	echo small >'tree/sub/a b?%é'
	: >tree/empty
	ln -s big tree/link
	publish tree team/n
	start_gateway h1
	assert_contains "$(lab exec h1 ss -Htln)" " 127.0.0.1:7380 " "listening sockets"
	check_files
	check_refusals
	check_stalled_clients
	check_failure_midway
	check_trust
	stop_gateway h1
}

# refused STATUS TEXT FLAG...
refused() {
	assert_status "$1" timeout 10 unshare --net nearcast gateway --spool . "${@:3}"
	assert_contains "$output" "$2"
	[[ $output != *sesame* ]] || fail "a password is in: $output"
}

test_bad_settings_stop_it() {
	local registry=(--registry a=https://registry.example)

	echo nonsense >bad
	echo '{"auths": {"a": {"password": sesame}}}' >broken.json
	refused 2 "put them in --auth-file" --registry a=https://ann:sesame@registry.example
	refused 2 "--registry needs HOST=URL" --registry a=file:///etc
	refused 2 "--listen needs ADDRESS:PORT" --listen 127.0.0.1:65536
	refused 1 "bad:1" --trust bad
	refused 1 "bad" --secret bad
	refused 1 "bad" --sign bad
	refused 1 "has no certificate" --ca-file bad
	refused 1 "broken.json:1" "${registry[@]}" --auth-file broken.json
	refused 1 "cannot make a file in the spool" "${registry[@]}" --spool none
}

run_tests "$@"
