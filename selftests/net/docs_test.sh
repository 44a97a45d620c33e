#!/bin/bash
# The manual, held to itself and to the programs.
# shellcheck source=selftests/net/lib.sh
source "$(dirname "$0")/lib.sh"

test_every_link_anchor_and_file_name_resolves() {
	cd "$root"
	check-docs
}

test_each_kind_of_broken_reference_is_reported() {
	local manual=docs # spelt apart, or the real check would look for these pages

	mkdir -p docs/tasks user/wire
	echo '[Index](docs/README.md)' >README.md
	echo '[A](tasks/a.md#what---trust-does), [again](tasks/a.md#limits-1), [out](https://example.org)' >docs/README.md
	cat >$manual/tasks/a.md <<-'END'
		# What `--trust` does
		## Limits
		## Limits
		`wire/good.c`
		```
		# A comment
		[in code](nowhere.md)
		```
	END
	touch user/wire/good.c
	assert_status 0 check-docs

	cat >>$manual/tasks/a.md <<-'END'
		[A link](../gone.md), [an anchor](#a-comment),
		and `ire/good.c`
	END
	touch $manual/{lone.md,lone.svg}
	echo "/* See $manual/a.md. */" >user/wire/good.c
	assert_status 1 check-docs
	assert_eq "$output" "$manual/tasks/a.md:9: there is no $manual/gone.md
$manual/tasks/a.md:9: $manual/tasks/a.md has no heading #a-comment
$manual/lone.md: docs/README.md does not link to it
$manual/lone.svg: no page shows it
$manual/tasks/a.md:10: there is no ire/good.c
user/wire/good.c:1: there is no $manual/a.md"
}

# assert_described WORD...: each is in the manual, as a flag or at the start of some code.
assert_described() {
	local word
	local -a missing=()

	assert_ge $# 30 "words to look for"
	grep -rohE --include='*.md' '(`|--)[a-z0-9_-]+' "$root/docs" | tr -d '`' | sort -u >described
	for word; do
		grep -qxFe "$word" described || missing+=("$word")
	done
	assert_eq "${missing[*]}" "" "missing from docs/"
}

test_the_manual_has_every_flag() {
	local command
	local -a flags

	for command in $(nearcast --help | sed -nE 's/^  ([a-z]+) .*/\1/p'); do
		nearcast "$command" --help
	done >help
	nearcastd --help >>help
	mapfile -t flags < <(sed -nE 's/^ +(-[a-z], )?(--[a-z0-9-]+).*/\2/p' help | sort -u)
	assert_described "${flags[@]}"
}

test_the_manual_has_every_setting() {
	local -a settings

	mapfile -t settings < <(nearcastd --defaults | grep -oE '^[a-z_0-9]+')
	assert_described "${settings[@]}"
}

test_the_librarys_page_has_every_function_and_field() {
	local name

	VERSION=0 PREFIX=/usr "$root/scripts/packaging/man" libnearcast.3 >source
	man --warnings -l source >page 2>warnings
	assert_eq "$(<warnings)" "" "warnings"
	# The compiler drops the comments, and leaves every name that a program can use.
	sed '/^#include/d; / reserved/d' "$root/include/nearcast.h" | cc -E -P - | grep -oE '\b[A-Za-z_]\w+' | sort -u >names
	assert_ge "$(wc -l <names)" 150 "names in the header"
	sed '/^EXAMPLE/,$d' page | grep -oE '\w+' | sort -u >shown
	assert_eq "$(comm -23 names shown | xargs)" "" "missing from the page"

	for name in 'int nearcast_new(void);' 'typedef int nearcast_new;'; do
		printf '%s\n\n' "$name" | cat "$root/include/nearcast.h" - >changed.h
		assert_status 1 awk -f "$root/scripts/packaging/man-library.awk" changed.h
		assert_contains "$output" changed.h:
	done
}

run_tests "$@"
