#!/bin/bash
# get --only, ls NAME and warm.
# shellcheck source=selftests/net/content.sh
source "$(dirname "$0")/content.sh"

publish_model() {
	mkdir -p model/shards
	echo '{}' >model/config.json
	echo odd >$'model/\e[31m"odd'
	ln -s config.json model/link
	random_file model/shards/a 6M
	random_file model/shards/b 6M
	publish model
}

test_one_path_is_listed_and_fetched_without_the_rest() {
	one_node | content_lab r1
	publish_model
	lab exec h1 nearcast ls n --json >ls.json
	assert_eq "$(result ls '[.entries[] | [.path, .kind, .bytes]]')" "$(jq -c . <<-'END'
		[["model", "directory", 0], ["model/\u001b[31m\"odd", "file", 4],
		 ["model/config.json", "file", 3], ["model/link", "symlink", 0],
		 ["model/shards", "directory", 0], ["model/shards/a", "file", 6291456],
		 ["model/shards/b", "file", 6291456]]
	END
	)"
	assert_eq "$(result ls .root)" "$(result pub .root)"
	assert_status 0 lab exec h1 nearcast ls n
	assert_contains "$output" 'model/\x1b[31m"odd'
	assert_contains "$output" 'model/link -> config.json'
	assert_eq "$(lab exec h1 nearcast get n --only model/config.json -o - -q)" '{}'
	assert_le "$(link_stat r1 h1 .bytes)" 50000 "bytes for two listings and a small file"

	lab exec h1 nearcast get n --only model/shards/b -o out
	assert_same model/shards/b out/model/shards/b
	assert_eq "$(find out ! -type d)" out/model/shards/b
	assert_le "$(link_stat r1 h1 .bytes)" $((8 << 20)) "bytes for one shard"

	assert_status 1 lab exec h1 nearcast get n --only config.json -o out
	assert_contains "$output" "'n' has no 'config.json'"
	assert_status 1 lab exec h1 nearcast ls unknown
	assert_contains "$output" "unknown name 'unknown'"

	echo mine | tee out/model/kept >out/model/shards/stale
	lab exec h1 nearcast get n --only model/shards --delete -o out
	assert_same model/shards out/model/shards
	echo mine >out/model/shards/stale
	lab exec h1 nearcast get n --only model/shards --atomic --delete -o out
	assert_same model/shards out/model/shards
	assert_eq "$(ls -A out/model)" $'kept\nshards'
}

test_a_hard_link_is_fetched_without_its_first_name() {
	one_node | content_lab r1
	mkdir -p tree/{a,b}
	random_file tree/a/large 3M
	echo small >tree/a/small
	echo own >tree/b/own
	ln tree/a/large tree/b/z
	ln tree/a/small tree/b/x
	ln tree/a/small tree/b/y
	lab exec pub nearcast publish n tree --archive
	lab exec h1 nearcast get n --only tree/b --archive -o out
	assert_same tree/b out/tree/b
	assert_eq "$(ls -A out/tree)" b
	[[ out/tree/b/x -ef out/tree/b/y ]] || fail "two names of one file have come apart"
	lab exec h1 nearcast get n --only tree/b/z -o - | cmp - tree/a/large
}

test_a_warmed_node_serves_without_the_origin() {
	two_edges | sed -E 's/^node r[01]$/& placement=none/; s/^node r3$/& store=4MiB/' | content_lab r1
	publish_model
	lab exec h1 nearcast warm n --json >warm.json
	assert_eq "$(result warm '[.bytes, .files]')" '[12582919,4]'
	assert_le "$(link_stat r2 h1 .bytes)" 200000 "bytes to the host that warms"

	assert_status 1 lab exec h3 nearcast warm n
	assert_contains "$output" store

	lab link r0 r1 down
	fetch model h2
}

run_tests "$@"
