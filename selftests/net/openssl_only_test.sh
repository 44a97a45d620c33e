#!/bin/bash
# Hosts that have intel-ipsec-mb and hosts that have only OpenSSL take part in the same transfer.
# shellcheck source=selftests/net/transfers.sh
source "$(dirname "$0")/transfers.sh"

test_either_library_receives_from_the_other() {
	local sender_has_only_openssl

	star 2 loss=1% | lab_up
	for sender_has_only_openssl in 1 ''; do
		random_file file 12M
		NEARCAST_OPENSSL_ONLY=1 start_receivers h1
		start_receivers h2
		NEARCAST_OPENSSL_ONLY=$sender_has_only_openssl send file --min-receivers 2
		finish_receivers file h1 h2
		assert_eq "$(result h1 .bad_segments) $(result h2 .bad_segments)" '0 0' "bad segments"
	done
}

run_tests "$@"
