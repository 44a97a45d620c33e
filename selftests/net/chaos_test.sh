#!/bin/bash
# A few seeds of the chaos test, in two labs.
SEED=13 RUNS=4 exec "$(dirname "$0")/chaos"
