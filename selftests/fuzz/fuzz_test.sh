#!/bin/bash
# Each fuzzer's seeds, and a fixed number of seeded mutations of them.
FUZZ_RUNS=5000 exec "$(dirname "$0")/run" "$@"
