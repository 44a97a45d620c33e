#!/bin/bash
# The gateway as a registry's mirror. mirror_faults.sh has the cases that take long.
# shellcheck source=selftests/net/gateway.sh
source "$(dirname "$0")/gateway.sh"

app=/v2/team/app

test_eight_hosts_pull_at_once() {
	local before

	two_racks "loss=0" | content_lab r1
	start_registry
	build_image 9M 3M 100K
	push_image
	set_up_as_documented
	lab link reg r1 rate=100mbit
	before=$(link_stat reg r1 .bytes)
	pull_together "--hosts-dir etc/containerd/certs.d" ""
	assert_le $(($(link_stat reg r1 .bytes) - before)) $(($(image_bytes) * 11 / 10)) \
		"bytes from the registry, with all headers"

	build_image 200K
	push_image
	pull_with_ctr h1 --hosts-dir etc/containerd/certs.d
	pull_with_skopeo h6

	stop_registry
	pull_with_skopeo h6
	assert_contains "$(<h6.log)" "team/app:v1 is served from memory"
}

# assert_blob HOST DIGEST
assert_blob() {
	assert_http 200 "$1" "$app/blobs/$2"
	cmp body "$(blob_file "$2")"
}

is_published() {
	lab exec h1 nearcast ls --json | jq -e "any(.names[]; .name == \"oci/${1/://}\")" >/dev/null
}

check_logging_in() {
	local digest

	build_image 1K
	assert_http 200 h1 "$app/manifests/v1?ns=registry.example"
	cmp body "$(blob_file "$manifest")"
	assert_eq "$(header Docker-Content-Digest) $(header Content-Type)" \
		"$manifest application/vnd.oci.image.manifest.v1+json"
	assert_eq "$(requests '.path == "/token?scope=repository%3ateam%2fapp%3apull&service=a%2c+b"')" 1
	echo second >token
	assert_http 200 h1 /v2/registry.example/team/app/manifests/v1 --head
	assert_http 404 h1 "$app/manifests/v2"
	assert_http 404 h1 "$app/blobs/sha256:$(printf %064d 0)"
	assert_http 404 h1 "$app/manifests/v1?ns=$(lab addr reg)"
	assert_http 400 h1 /v2/Team/app/manifests/v1
	assert_eq "$(requests '.path // "" | startswith("/token")')" 2 "tokens"

	digest=$(random_blob 1K)
	touch no-tls
	assert_http 503 h1 "$app/blobs/$digest"
	assert_contains "$(<body)" "not https"
	mv no-tls challenge
	assert_http 403 h1 "$app/blobs/$digest"
	rm challenge
	assert_blob h1 "$digest"
	assert_blob h1 "$(random_blob 0)"
	assert_ge "$(requests '.port == 8443')" 4 "redirected requests"
	assert_eq "$(requests '.port == 8443 and .authorization')" 0 "those with a token or password"

	make_certificate other
	start_gateway h2 "${mirror_flags[@]}" --ca-file other.pem
	assert_http 503 h2 "$app/manifests/v1"
	assert_contains "$(<body)" certificate
	stop_gateway h2
}

check_streaming() {
	local digest before host
	local -A pids

	digest=$(random_blob 6M) before=$(mock_sent)
	echo 4000000 >pause
	for host in h1 h2; do
		ask "$host" "$app/blobs/$digest" --fail --no-buffer -o "$host.blob" &
		pids[$host]=$!
		wait_until 15 size_reaches "$host.blob" 3900000
	done
	! is_published "$digest" || fail "a part of a blob is published"
	rm pause
	for host in h1 h2; do
		assert_exit "${pids[$host]}" 0
		cmp "$host.blob" "$(blob_file "$digest")"
	done
	wait_until 10 is_published "$digest"
	touch down
	assert_http 206 h3 "$app/blobs/$digest" --range 5000000-
	cmp body "$(blob_file "$digest")" 0 5000000
	rm down
	assert_eq $(($(mock_sent) - before)) $((6 << 20)) "bytes from the registry"
}

check_a_faulty_registry() {
	local digest

	digest=$(random_blob 2M)
	touch damage
	! ask h1 "$app/blobs/$digest" --fail -o body || fail "a wrong blob was completed"
	! ask h1 "$app/blobs/$digest" --fail --range 0-9 -o body || fail "a range of it was completed"
	! is_published "$digest" || fail "a wrong blob is published"
	rm damage
	echo 700000 >./cut
	assert_blob h1 "$digest"
	assert_eq "$(requests '.port == 8443 and .range == "bytes=700000-"')" 1 "resumed requests"
	echo 700000 >./cut
	touch no-range
	assert_blob h1 "$(random_blob 2M)"
	rm no-range
}

check_a_wrong_publication() {
	local digest size

	for size in 1M 1K; do
		digest=$(random_blob 1M)
		random_file wrong "$size"
		publish wrong "oci/${digest/://}" h2
		assert_blob h3 "$digest"
	done
	assert_contains "$(<h3.log)" "another host has given bytes that do not have this digest"
}

check_a_full_store() {
	local first second

	first=$(random_blob 9M) second=$(random_blob 9M)
	assert_blob h1 "$first"
	wait_until 10 is_published "$first"
	assert_blob h1 "$second"
	wait_until 10 grep -q "${first#*:}' is withdrawn" h1.log
	is_published "$second"
	assert_blob h1 "$(random_blob 17M)"
	wait_until 10 grep -q "larger than --keep" h1.log

	random_file other 20M
	publish other other h1
	first=$(random_blob 8M)
	assert_blob h1 "$first"
	wait_until 10 is_published "$first"
	! is_published "$second" || fail "no room was made"
	assert_blob h1 "$(random_blob 14M)"
	wait_until 10 grep -q "is not kept: .*no room" h1.log
	is_published "$first"
}

test_tokens_streams_and_faults() {
	{ star 3 '' store=32MiB && printf '%s\n' "host reg" "link reg r1"; } | content_lab r1
	start_mock_registry
	start_gateway h1 "${mirror_flags[@]}"
	check_logging_in
	start_gateway h2 "${mirror_flags[@]}"
	start_gateway h3 "${mirror_flags[@]}"
	check_streaming
	check_a_faulty_registry
	check_a_wrong_publication
	check_a_full_store
}

run_tests "$@"
