#!/bin/bash
# A few seeds of the chaos test: in a tree of nodes, and where hosts relay with a node and without.
status=0
SEED=15 RUNS=2 "$(dirname "$0")/chaos" || status=1
SEED=55 RUNS=2 "$(dirname "$0")/chaos" || status=1
SEED=64 RUNS=1 "$(dirname "$0")/chaos" || status=1
exit $status
