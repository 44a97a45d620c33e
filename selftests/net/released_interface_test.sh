#!/bin/bash
# shellcheck disable=SC2016 # filters for jq
# All that a release offered to other programs is still there: functions, flags, settings, JSON
# fields and pinned maps. A test lists each release's, and the new list may only have more lines.
# shellcheck source=selftests/net/released.sh
source "$(dirname "$0")/released.sh"

# Of the usual build, in a sanitized run too, as users' programs link with it.
library=$root/build/lib/libnearcast.so.0

# nothing_is_lost SAMPLE...: of old.list in new.list. The samples are lines that old.list must have,
# or a list that came out empty would pass.
nothing_is_lost() {
	local sample lost

	for sample; do
		grep -qxF -- "$sample" old.list || fail "the release's list lacks '$sample': $(head old.list)"
	done
	lost=$(comm -23 <(sort -u old.list) <(sort -u new.list))
	[[ ! $lost ]] || fail "gone or changed since the release:"$'\n'"$lost"
}

# btf_fields [JQ_FLAG...] FILTER, which may use fields.jq.
btf_fields() {
	jq -r -L "$root/selftests/released" "${@:1:$#-1}" "include \"fields\"; ${!#}"
}

# list_library LIBRARY INCLUDE_FOLDER: its symbols, and the header's fields and constants.
list_library() {
	nm -D --defined-only "$1" | cut -d ' ' -f 2-
	cc -gbtf -fno-eliminate-unused-debug-types -c -x c "$2/nearcast.h" -o header.o
	bpftool -j btf dump file header.o | btf_fields '
		(.types[] | select(.name | startswith("nearcast_"))) as $type
		| if $type.kind == "STRUCT" then fields($type.id; $type.name)
		else $type.values[]? | "\(.name) = \(.val)" end'
}

the_library_keeps_its_symbols_and_structures() {
	list_library "$release/build/lib/libnearcast.so.0" "$release/include" >old.list
	list_library "$library" "$root/include" >new.list
	nothing_is_lost 'T nearcast_send@@NEARCAST_0' 'nearcast_options.node at bit 64, 64 bits' \
		'NEARCAST_FAILED = 1'
}

an_old_program_sends_and_receives_with_the_new_library() {
	cc -I "$release/include" "$release/docs/example.c" "$release/build/lib/libnearcast.so.0" -o example
	local -x LD_LIBRARY_PATH=${library%/*}
	assert_contains "$(ldd example)" "=> $library "
	star 1 loss=2% | lab_up
	random_file file 2500000
	lab exec h1 ./example recv g out/h1 >h1.out 2>h1.err &
	receiver_pid[h1]=$!
	assert_status 0 lab exec src ./example send g file
	finish_receivers file h1
	assert_eq "$output, $(cat h1.out)" "2500000 bytes verified, 2500000 bytes verified"
	assert_status 2 ./example send '' file
}

# flags_of NAME, with its help on standard input: a line for each, that tells if it takes a value.
flags_of() {
	awk -v name="$1" '{
		sub(/^ +/, "")
		if (!/^-/)
			next
		sub(/  .*/, "")
		value = $NF ~ /^-/ ? "" : " VALUE"
		for (i = 1; i <= NF && $i ~ /^-/; i++) {
			sub(/,$/, "", $i)
			print name, $i value
		}
	}'
}

# list_commands AGE
list_commands() {
	local command

	for command in $("$1/nearcast" --help | sed -nE 's/^  ([a-z]+) .*/\1/p'); do
		echo "nearcast $command"
		# These two are nearcast-plan's, which is not built for a release.
		[[ $command == @(plan|sim) ]] || "$1/nearcast" "$command" --help | flags_of "nearcast $command"
	done
	"$1/nearcastd" --help | flags_of nearcastd
	"$1/nearcast" --help | grep -oE -- '--[a-z-]+' | sed 's/^/nearcast names /'
	"$1/nearcastd" --help | grep -oE -- '--[a-z-]+' | sed 's/^/nearcastd names /'
}

commands_keep_their_flags() {
	list_commands old >old.list
	list_commands new >new.list
	nothing_is_lost 'nearcast send --rate VALUE' 'nearcast recv -o VALUE' 'nearcast get --json' \
		'nearcastd --config VALUE' 'nearcastd names --version' 'nearcast plan'
}

# The file sets every key of the release, to its default where it has one.
an_old_configuration_is_read_the_same() {
	old/nearcast keygen key
	old/nearcastd --defaults | sed "s/^interfaces =/& eth0/; s|^key_file =|& $PWD/key|" >node.conf
	old/nearcastd --config node.conf --check >old.list
	new/nearcastd --config node.conf --check >new.list
	nothing_is_lost 'interfaces = eth0' 'port = 7390'
}

# json_types NAME, with JSON on standard input: the path and the type of each value. jq cannot tell
# 1.0 from 1, which a typed reader can, so every real number is first made 0.5.
json_types() {
	sed -E 's/(": ?)-?[0-9]+[.e][-+.e0-9]*/\10.5/g' | jq -r --arg name "$1" '
		paths as $path | getpath($path)
		| (if . == 0.5 then "real" elif type == "number" then "integer" else type end) as $type
		| "\($name) \($path | map(if type == "number" then "[]" else ".\(.)" end) | add) \($type)"'
}

# list_json AGE: of a lab in which all are of that age, and every array has an item.
list_json() {
	local file

	{
		lab_up --set migration_period=100ms --use={src,r1,r2,h1}="$1" <<-END
			host src
			node r1
			node r2
			host h1
			link src r1
			link r1 r2
			link r2 h1
		END
		runs "$1" r1 r2
		await_registration r1 r2
		mkdir "$1.results"
		cd "$1.results"
		random_file file 1M
		lab exec src nearcast publish n file --quiet --json >publish.json
		lab exec h1 nearcast get n -o out --quiet --json >get.json
		lab exec h1 nearcast ls --json >ls.json
		lab exec h1 nearcast unpublish n --json >unpublish.json
		assert_status 1 lab exec src sh -c 'nearcast send g missing --json >failure.json'
		assert_status 1 lab exec h1 sh -c 'nearcast doctor missing --json >doctor.json'
		start_stream h1
		flows r2
		wait_until 10 status_is r2 '[.nst[0], .nit[0].load, .groups[0].children[0]] | all'
		lab exec h1 nearcast status --json >status.json
		lab exec h1 nearcast tree g --json >tree.json
		end_stream h1
		mv src.json send.json
		mv h1.json recv.json
		lab down
	} >&2
	for file in *.json; do
		json_types "${file%.json}" <"$file"
	done
	cd ..
}

json_keeps_its_fields_and_their_types() {
	list_json old >old.list
	list_json new >new.list
	nothing_is_lost 'send .receivers[].ok boolean' 'recv .seconds real' 'get .reused_bytes integer' \
		'status .groups[].children[].address string' 'ls .names[].root string' 'failure .error string' \
		'tree .tree.children[].children[].children[].branch_loss real' 'doctor .findings[].level string'
}

# list_maps NODE: each pinned map's type and sizes, and its fields if it has BTF.
list_maps() {
	local part path shown

	for path in "$(lab maps "$1")"/*; do
		[[ ! -d $path ]] || continue
		shown=$(bpftool -j map show pinned "$path")
		echo "${path##*/}: $(jq -r '"\(.type), key \(.bytes_key), value \(.bytes_value)"' <<<"$shown")"
		[[ $shown == *'"btf_id"'* ]] || continue
		# Three documents: the key's type, which `settings` lacks, the value's, and all types.
		for part in key value all; do
			bpftool -j btf dump map pinned "$path" "$part"
		done | btf_fields --slurp --arg name "${path##*/}" '
			.[0].types[0].id as $key | .[1].types[0].id as $value | .[2]
			| (select($key > 0) | fields($key; "\($name) key")), fields($value; "\($name) value")'
	done
}

pinned_maps_keep_their_layouts() {
	printf '%s\n' 'node r1' 'node r2' 'link r1 r2' | lab_up --use r1=old
	runs old r1
	runs new r2
	list_maps r1 >old.list
	list_maps r2 >new.list
	nothing_is_lost 'node: array, key 4, value 24' 'node value.layout_version at bit 0, 32 bits' \
		'mnft value.parent.ifindex at bit 256, 32 bits' 'nack_table key.chunk at bit 64, 64 bits' \
		'settings value.aggregation_ns at bit 0, 64 bits'
}

with_each_release the_library_keeps_its_symbols_and_structures \
	an_old_program_sends_and_receives_with_the_new_library commands_keep_their_flags \
	an_old_configuration_is_read_the_same json_keeps_its_fields_and_their_types \
	pinned_maps_keep_their_layouts

run_tests "$@"
