# Nearcast. `make` builds into build/bin; README.md lists the other targets.

VERSION := 0.1.0
BUILD	?= build
CLANG	?= clang
BPFTOOL ?= $(or $(shell scripts/find-bpftool),$(error no bpftool runs here; `sudo make deps` installs one))
CFLAGS	?= -O2 -g
PREFIX	?= /usr/local
LIBDIR	?= $(PREFIX)/lib
SONAME	:= libnearcast.so.0

# A prefix such as aarch64-linux-gnu-.
ifdef CROSS_COMPILE
CC := $(CROSS_COMPILE)gcc
AR := $(CROSS_COMPILE)ar
endif
PKG_CONFIG ?= $(CROSS_COMPILE)pkg-config

# WERROR=1 makes each warning an error. A compile without it removes the stamp, so that the next
# build with it checks every file again.
STRICT := $(if $(filter-out 0,$(WERROR)),-Werror)
STAMP  := $(BUILD)/obj/strict
ifdef STRICT
$(shell mkdir -p $(dir $(STAMP)) && touch -a $(STAMP))
endif

# intel-ipsec-mb, for x86-64, is used if its header is there. IPSEC_MB= leaves it out, in a clean build.
IPSEC_MB ?= $(shell $(CC) -dumpmachine | grep -q ^x86_64 && \
	$(CC) $(CPPFLAGS) -include intel-ipsec-mb.h -E -x c /dev/null >/dev/null 2>&1 && echo 1)

WARNINGS  := -Wall -Wextra -Wshadow -Wmissing-prototypes
C_FLAGS	  := -std=gnu11 -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -DNC_VERSION='"$(VERSION)"' \
	     -fno-strict-aliasing -Iinclude -Iuser -Iselftests -isystem $(BUILD)/skel
BPF_FLAGS  = -std=gnu11 -target bpf -mcpu=v3 -O2 -g -fno-strict-aliasing -Iinclude -Iuser \
	     -I/usr/include/$(shell $(CC) -print-multiarch 2>/dev/null)

# Those of the sources in some folders; and of those in all the folders below them too.
objects	     = $(patsubst %.c,$(BUILD)/obj/%.o,$(filter-out %.bpf.c,$(wildcard $(addsuffix /*.c,$(1)))))
tree_objects = $(call objects,$(sort $(shell find $(1) -type d)))

LIB	  := $(BUILD)/lib/libnearcast.a
LIB_LIBS   = -lcrypto $(if $(IPSEC_MB),-lIPSec_MB) -lzstd -lm -pthread
# What the daemon shares with `nearcast doctor`.
SETUP_LIB := $(BUILD)/obj/setup.a
CLI_LIB	  := $(BUILD)/obj/cli.a
CLI_LIBS   = -lbpf -lmnl -linih -ljansson -lcap $(LIB_LIBS)
CLI_MAIN  := $(BUILD)/obj/user/cli/main.o
NODE_LIB  := $(BUILD)/obj/node.a
NODE_LIBS  = -lxdp -lbpf -lmnl -levent_extra -levent_core -linih -ljansson -lhiredis -lcap $(LIB_LIBS)
NODE_MAIN := $(BUILD)/obj/user/node/main.o
GATEWAY_LIB  := $(BUILD)/obj/gateway.a
GATEWAY_LIBS  = -lmicrohttpd -lcurl -ljansson $(LIB_LIBS)
GATEWAY_MAIN := $(BUILD)/obj/user/gateway/main.o
FUZZ_LIB  := $(BUILD)/obj/fuzz.a
# What asks the system is expanded late, as `make deps install` changes the answers.
PLAN_LIBS  = $(shell $(PKG_CONFIG) --libs igraph libxml-2.0) -lcsv -ljansson -lm
PLAN_FLAGS = $(patsubst -I%,-isystem %,$(shell $(PKG_CONFIG) --silence-errors --cflags igraph libxml-2.0))
PLAN_LACKS = $(shell exec 2>/dev/null; $(PKG_CONFIG) --atleast-version 0.10 igraph || echo igraph; \
	     $(PKG_CONFIG) --exists libxml-2.0 || echo libxml2; \
	     $(CC) $(CPPFLAGS) -include csv.h -E -x c /dev/null >/dev/null || echo libcsv)
PROGRAMS  := $(addprefix $(BUILD)/bin/,nearcast nearcastd nearcast-link nearcast-gateway)
C_TESTS	  := $(patsubst %.c,$(BUILD)/%,$(wildcard selftests/*/*_test.c))
C_BENCH	  := $(patsubst %.c,$(BUILD)/%,$(wildcard selftests/bench/*.c selftests/tools/*.c)) \
	     $(BUILD)/selftests/bench/rig
FUZZERS	  := $(patsubst %.c,%,$(wildcard selftests/fuzz/*_fuzz.c))

# $(call sanitize,NAME): the arguments for a build in $(BUILD)/NAME. The one with ASan and UBSan
# serves the fuzzers too.
sanitize = BUILD=$(BUILD)/$(1) CC='$(CLANG)' CFLAGS='-O1 -g1 -fno-omit-frame-pointer $(FLAGS_$(1))'
FLAGS_sanitized := -fsanitize=address,undefined,fuzzer-no-link -fno-sanitize-recover=all
FLAGS_races	:= -fsanitize=thread
# The others test programs that have one thread, or that are not sanitized.
TESTS_races := $(filter-out $(patsubst %,selftests/net/%_test.sh,build experiments lab layout package plan sim), \
	       $(wildcard selftests/net/*_test.sh selftests/names/*_test.c selftests/unit/*_test.c))

.PHONY: all planner deps install deb test-kernels test-fresh test-debian13 test-arm64 test-programs \
	fuzzers released tests test test-large test-sanitized test-races fuzz chaos demo bench experiments \
	lint lint-layout format clean
.SECONDARY:
.DELETE_ON_ERROR:

all: $(PROGRAMS) planner $(BUILD)/lib/$(SONAME)

planner: $(LIB)
	@lacks='$(PLAN_LACKS)'; if [ -z "$$lacks" ]; then \
		$(MAKE) --no-print-directory $(BUILD)/bin/nearcast-plan; \
	else \
		echo "nearcast plan and nearcast sim are left out, for want of: $$lacks" >&2; \
	fi

before_compiling = mkdir -p $(@D) $(if $(STRICT),,&& rm -f $(STAMP))

$(BUILD)/obj/%.o: %.c $(if $(STRICT),$(STAMP))
	@$(before_compiling)
	$(CC) $(C_FLAGS) $(WARNINGS) $(STRICT) -fPIC $(CPPFLAGS) $(CFLAGS) -MD -MP -c $< -o $@

$(BUILD)/obj/%.bpf.o: %.bpf.c $(if $(STRICT),$(STAMP))
	@$(before_compiling)
	$(CLANG) $(BPF_FLAGS) -Wall -Wextra $(STRICT) -MD -MP -c $< -o $@

# The link step drops DWARF and keeps BTF.
$(BUILD)/skel/node.skel.h $(BUILD)/skel/link.skel.h: $(BUILD)/skel/%.skel.h: $(BUILD)/obj/bpf/%.bpf.o
$(BUILD)/skel/node.skel.h: $(BUILD)/obj/bpf/node_tc.bpf.o
$(BUILD)/skel/baseline.skel.h: $(BUILD)/obj/selftests/bench/rig/baseline.bpf.o
$(BUILD)/skel/%.skel.h:
	@mkdir -p $(@D)
	$(BPFTOOL) gen object $(@:.h=.o) $(filter %.o,$^)
	$(BPFTOOL) gen skeleton $(@:.h=.o) name $*_bpf > $@

$(call tree_objects,user/node user/content) $(call objects,selftests/bpf selftests/bench selftests/names): | $(BUILD)/skel/node.skel.h
$(BUILD)/obj/user/names/redis/scripts.o: $(wildcard user/names/redis/*.lua)
$(call objects,selftests/bench/rig): | $(BUILD)/skel/node.skel.h $(BUILD)/skel/baseline.skel.h
$(call objects,user/lab): | $(BUILD)/skel/link.skel.h
$(BUILD)/obj/user/crypto/%.o tidy/user/crypto/%: C_FLAGS += $(if $(IPSEC_MB),-DNC_IPSEC_MB)
$(BUILD)/obj/user/plan/%.o tidy/user/plan/%: C_FLAGS += $(PLAN_FLAGS)

LIB_OBJECTS := $(call tree_objects,$(addprefix user/,util policy crypto format wire files transport))
$(LIB): $(LIB_OBJECTS)
$(NODE_LIB): $(filter-out $(NODE_MAIN),$(call tree_objects,user/node user/names user/content))
$(SETUP_LIB): $(call objects,user/setup) $(BUILD)/obj/user/names/redis/settings.o
$(CLI_LIB): $(filter-out $(CLI_MAIN),$(call tree_objects,user/cli))
$(FUZZ_LIB): $(filter-out %/main.o,$(call tree_objects,user/names user/content user/plan))
$(GATEWAY_LIB): $(filter-out $(GATEWAY_MAIN),$(call objects,user/gateway))
$(LIB) $(SETUP_LIB) $(CLI_LIB) $(NODE_LIB) $(GATEWAY_LIB) $(FUZZ_LIB):
	@mkdir -p $(@D)
	rm -f $@ && $(AR) qcs $@ $^

link = mkdir -p $(@D) && $(CC) $(CFLAGS) $(LDFLAGS) $^ -o $@

$(BUILD)/lib/$(SONAME): $(LIB_OBJECTS)
	$(link) -shared -Wl,-soname,$(SONAME),--version-script,scripts/packaging/libnearcast.map $(LIB_LIBS)

$(BUILD)/bin/nearcast: $(CLI_MAIN) $(CLI_LIB) $(SETUP_LIB) $(LIB)
	$(link) $(CLI_LIBS)

$(BUILD)/bin/nearcastd: $(NODE_MAIN) $(NODE_LIB) $(SETUP_LIB) $(LIB)
	$(link) $(NODE_LIBS)

$(BUILD)/bin/nearcast-gateway: $(GATEWAY_MAIN) $(GATEWAY_LIB) $(LIB)
	$(link) $(GATEWAY_LIBS)

$(BUILD)/bin/nearcast-link: $(call objects,user/lab user/util) \
		$(patsubst %,$(BUILD)/obj/user/plan/%.o,files labfile topology)
	$(link) -lxdp -lbpf -ljansson -lm

$(BUILD)/bin/nearcast-plan: $(call objects,user/plan user/plan/sim) $(LIB)
	$(link) $(PLAN_LIBS)

# A test program is one *_test.c, with the other files of its folder and the runner.
.SECONDEXPANSION:
$(BUILD)/selftests/%_test: $(BUILD)/obj/selftests/%_test.o $(BUILD)/obj/selftests/unit/runner.o \
		$$(filter-out $$(PERCENT)_test.o,$$(call objects,selftests/$$(*D))) \
		$(CLI_LIB) $(NODE_LIB) $(GATEWAY_LIB) $(SETUP_LIB) $(LIB)
	$(link) -lcunit $(NODE_LIBS) $(GATEWAY_LIBS)
PERCENT := %

$(BUILD)/selftests/bench/%: $(BUILD)/obj/selftests/bench/%.o $(NODE_LIB) $(SETUP_LIB) $(LIB)
	$(link) $(NODE_LIBS)

$(BUILD)/selftests/tools/%: $(BUILD)/obj/selftests/tools/%.o $(LIB)
	$(link) $(LIB_LIBS)

$(BUILD)/obj/selftests/bench/pgm.o tidy/selftests/bench/pgm.c: C_FLAGS += \
	$(patsubst -I%,-isystem %,$(shell $(PKG_CONFIG) --silence-errors --cflags openpgm-5.3))
$(BUILD)/selftests/bench/pgm: NODE_LIBS += -lpgm
$(BUILD)/selftests/bench/chain: NODE_LIBS += -lssl
$(BUILD)/selftests/bench/norm: NODE_LIBS += -lnorm

# Two of its declarations are C++.
$(BUILD)/obj/selftests/bench/norm.o tidy/selftests/bench/norm.c: | $(BUILD)/skel/normApi.h
$(BUILD)/skel/normApi.h: /usr/include/normApi.h
	@mkdir -p $(@D)
	grep -vE 'NormGetRxBindAddress|NormStreamGetVacancy' $< > $@

$(BUILD)/selftests/bench/rig: $(call objects,selftests/bench/rig) $(NODE_LIB) $(SETUP_LIB) $(LIB)
	$(link) $(NODE_LIBS)

# No fuzzed name may reach a name server, hence the wrapper.
$(BUILD)/selftests/fuzz/%_fuzz: $(BUILD)/obj/selftests/fuzz/%_fuzz.o \
		$(BUILD)/obj/selftests/fuzz/fuzz.o $(FUZZ_LIB) $(GATEWAY_LIB) $(SETUP_LIB) $(LIB)
	$(link) -fsanitize=fuzzer -Wl,--wrap=getaddrinfo $(PLAN_LIBS) $(NODE_LIBS) $(GATEWAY_LIBS)

fuzzers:
	$(MAKE) $(call sanitize,sanitized) $(addprefix $(BUILD)/sanitized/,$(FUZZERS))

# Each released commit is built once, by its own Makefile, and serves every BUILD. A later compiler's
# warnings must not stop it.
released: $(patsubst %,build/released/%/built,$(shell grep '^[0-9a-f]' selftests/released/commits))
build/released/%/built:
	selftests/released/unpack $* $(@D)
	$(MAKE) -C $(@D) BUILD=build CFLAGS=-O2 WARNINGS= WERROR= BPFTOOL='$(BPFTOOL)' \
		build/bin/nearcast build/bin/nearcastd build/lib/libnearcast.so.0
	touch $@

test-programs: $(PROGRAMS) planner $(C_BENCH) $(C_TESTS)
tests: all test-programs fuzzers released

deps:
	scripts/install-deps $(DEPS)

install: all
	VERSION=$(VERSION) BUILD='$(BUILD)' PREFIX='$(PREFIX)' LIBDIR='$(LIBDIR)' DESTDIR='$(DESTDIR)' \
		scripts/packaging/install

# With the hardening flags of Debian's own packages.
deb: deps
	eval "$$(DEB_BUILD_MAINT_OPTIONS=hardening=+all dpkg-buildflags --export=sh)" && \
		$(MAKE) -s -j$$(nproc) BUILD=$(BUILD)/deb all
	VERSION=$(VERSION) BUILD='$(BUILD)/deb' scripts/packaging/deb $(BUILD)

# These install their packages first, so the build is a make of its own.
test: deps
	$(MAKE) -s -j$$(nproc) tests
	selftests/run

test-sanitized test-races: test-%: deps
	$(MAKE) -s -j$$(nproc) all released $(if $(filter sanitized,$*),fuzzers)
	$(MAKE) -s -j$$(nproc) $(call sanitize,$*) test-programs
	NEARCAST_BIN=$(BUILD)/$*/bin selftests/sanitized $(or $(ONLY),$(TESTS_$*))

fuzz: deps
	$(MAKE) -s -j$$(nproc) fuzzers
	selftests/fuzz/run

deb: DEPS = build deb
test-large: DEPS = build lab tests fresh
demo: DEPS = build lab
bench: DEPS = build lab tests bench
test-kernels: DEPS = build lab tests guests
test-fresh test-debian13 test-arm64: DEPS = fresh

test-kernels: deps
	$(MAKE) -s -j$$(nproc) test-programs
	selftests/kernels/run selftests/kernels/tests $(ONLY)

test-fresh: deps
	selftests/fresh $(ONLY)

test-debian13: deps
	SUITE=trixie selftests/fresh core strict demo install

test-arm64: deps
	SUITE=trixie selftests/fresh arm64

test-large chaos demo bench experiments: deps
	$(MAKE) -s -j$$(nproc) all $(if $(filter test-large bench experiments,$@),$(C_BENCH))
	$(RUN_$@)
RUN_test-large = CYCLES=10000 SENDS=20 selftests/run \
	$(patsubst %,selftests/net/%.sh,large churn_test follow_churn_test mirror_faults rootfs)
RUN_chaos = selftests/net/chaos
RUN_bench = $(foreach name,$(BENCH),$(firstword $(wildcard selftests/bench/$(name)) \
	$(BUILD)/selftests/bench/$(name)) &&) true
RUN_experiments = $(foreach name,$(EXPERIMENTS),scripts/experiments/$(name) $(RESULTS)/$(name) &&) true
RUN_demo = scripts/demo

BENCH	    ?= goodput flat datapath
EXPERIMENTS ?= $(sort $(shell find scripts/experiments -maxdepth 1 -type f -perm -u+x -printf '%f '))
RESULTS	    ?= $(BUILD)/experiments

# FILE is a name, in which make must not expand a $.
override FILE := $(value FILE)
export FILE

C_FILES	 = $(shell find bpf include user selftests docs -name '*.[ch]')
SH_FILES = .ci/run $(shell grep -rlE '^\#(!/.*bash| shellcheck shell=)' scripts selftests)
TIDY	 = $(patsubst %,tidy/%,$(filter %.c,$(C_FILES)))

lint: $(TIDY) lint-layout
	clang-format --dry-run --Werror $(C_FILES)
	shellcheck -x $(SH_FILES)

lint-layout: $(call tree_objects,user)
	scripts/check-layout $(BUILD)/obj

tidy/%: $(patsubst %,$(BUILD)/skel/%.skel.h,node link baseline)
	clang-tidy --quiet $* -- $(if $(filter %.bpf.c,$*),$(BPF_FLAGS),$(C_FLAGS)) \
		-fno-caret-diagnostics

format:
	clang-format -i $(C_FILES)

clean:
	rm -rf $(BUILD)

-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
