#!/bin/bash
# scripts/check-layout, on a small tree that has the real architecture page.
# shellcheck source=selftests/net/lib.sh
source "$(dirname "$0")/lib.sh"

# plant PATH LINE...: adds the lines to a file below user/, and compiles it.
plant() {
	mkdir -p {,obj/}"user/${1%/*}"
	printf '%s\n' "${@:2}" >>"user/$1"
	[[ $1 != *.c ]] || cc -Iuser -c "user/$1" -o "obj/user/${1%.c}.o"
}

# Each module uses what it may. The node's two have their prototypes in one header.
good_tree() {
	mkdir -p docs/design
	cp "$root/docs/design/architecture.md" docs/design
	plant util/base.h 'struct base { int field; };'
	plant util/text.h 'void text(void);'
	plant util/text.c 'void text(void) {}'
	plant policy/rule.c '#include "util/base.h"'
	plant wire/message.h '#include "util/text.h"'
	plant files/walk.h '#include "wire/message.h"'
	plant node/shared.h 'void upper(void), lower(void);' 'struct base; /* not struct base { } */'
	plant node/upper.c '#include "node/shared.h"' 'void upper(void) { lower(); }'
	plant node/tree/lower.c '#include "node/shared.h"' 'void lower(void) {}'
	assert_status 0 check-layout obj
	assert_eq "$output" ''
}

# refused LINE...: the check reports these, and nothing else.
refused() {
	assert_status 1 check-layout obj
	assert_eq "$output" "$(printf '%s\n' "$@")"
}

test_an_include_against_the_order_is_refused() {
	good_tree
	plant wire/socket.h '#include "files/walk.h"'
	plant util/grow.h '#include "../wire/message.h"'
	refused 'user/util/grow.h includes user/wire/message.h, against the row of user/util/ in docs/design/architecture.md' \
		'user/wire/socket.h includes user/files/walk.h, against the row of user/wire/ in docs/design/architecture.md'
}

test_policy_may_use_one_header_of_util_and_no_function() {
	good_tree
	plant policy/rule.c '#include "util/text.h"' 'void rule(void) { text(); }'
	refused 'user/policy/rule.c includes user/util/text.h, against the row of user/policy/ in docs/design/architecture.md' \
		'user/policy/rule.c uses text of user/util/text.c, against the row of user/policy/ in docs/design/architecture.md'
}

test_the_cli_may_not_call_the_daemon_even_without_a_header() {
	good_tree
	plant cli/main.c 'void lower(void);' 'int main(void) { lower(); }'
	refused 'user/cli/main.c uses lower of user/node/tree/lower.c, against the row of user/cli/ in docs/design/architecture.md'
	# Its own function of that name is another matter.
	plant cli/own.c 'void lower(void) {}'
	assert_status 0 check-layout obj
}

test_the_gateway_may_call_only_the_public_functions_of_the_library() {
	good_tree
	plant transport/call.c 'void nearcast_get(void) {}' 'void inner(void) {}'
	plant gateway/files.c 'void nearcast_get(void);' 'void serve(void) { nearcast_get(); }'
	assert_status 0 check-layout obj
	plant gateway/files.c 'void inner(void);' 'void pry(void) { inner(); }'
	plant wire/socket.c 'void nearcast_get(void);' 'void climb(void) { nearcast_get(); }'
	refused 'user/gateway/files.c uses inner of user/transport/call.c, against the row of user/gateway/ in docs/design/architecture.md' \
		'user/wire/socket.c uses nearcast_get of user/transport/call.c, against the row of user/wire/ in docs/design/architecture.md'
}

test_the_order_is_that_of_the_page() {
	good_tree
	sed -i '/^| .user\/wire\/. /{h;d}; /^| .user\/files\/. /G' docs/design/architecture.md
	refused 'user/files/walk.h includes user/wire/message.h, against the row of user/files/ in docs/design/architecture.md'
	sed -i '/^| .user\/util\/. /d' docs/design/architecture.md
	assert_status 2 check-layout obj
	assert_contains "$output" 'the row of user/policy/ names user/util/base.h, which is not above it'
}

test_a_folder_that_the_page_lacks_is_refused() {
	good_tree
	plant extra/thing.h ''
	refused 'user/extra/thing.h is in no folder of the table in docs/design/architecture.md'
}

test_a_circle_of_includes_is_refused() {
	good_tree
	plant content/a.h ''
	plant content/c.h ''
	plant content/b.h '#include "content/c.h"'
	plant content/a.c '#include "content/b.h"'
	assert_status 0 check-layout obj
	plant content/c.c '#include "content/a.h"'
	refused "a circle of modules: user/content/a.c includes user/content/b.h; \
user/content/b.h includes user/content/c.h; user/content/c.c includes user/content/a.h"
}

test_a_shared_header_does_not_hide_a_circle_of_calls() {
	good_tree
	plant node/tree/lower.c 'void back(void) { upper(); }'
	refused "a circle of modules: user/node/tree/lower.c uses upper of user/node/upper.c; \
user/node/upper.c uses lower of user/node/tree/lower.c"
}

test_a_tag_with_two_definitions_is_refused() {
	good_tree
	mkdir include
	printf 'struct __attribute__((packed)) base\n{ char other; };\n' >include/wire.h
	refused 'the tag base is defined more than once: in include/wire.h, user/util/base.h'
}

test_a_missing_object_is_no_pass() {
	good_tree
	rm obj/user/node/upper.o
	assert_status 2 check-layout obj
	assert_contains "$output" 'compile user/ into obj first'
}

run_tests "$@"
