# shellcheck shell=bash
# Turns a benchmark's rounds into a table and a plot, in $RESULTS.

bench_dir=$(realpath "$(dirname "${BASH_SOURCE[0]}")")
results=$(realpath -m "${RESULTS:-$bench_dir/../../build/bench}")

# report NAME TITLE REFERENCE: takes CSV on standard input, with the columns case, subject, round,
# a rate, and any others. Ratios are to the best of the subjects that match REFERENCE.
report() {
	local path=$results/$1

	mkdir -p "$results"
	cat >"$path.csv"
	{
		echo "$2"
		awk -F , -v reference="$3" -v bars="$path.bars" -f "$bench_dir/report.awk" "$path.csv" |
			column -t -s $'\t'
		echo
	} | tee "$path.txt"
	gnuplot -e "data = '$path.bars'; heading = '$2'" "$bench_dir/report.gp" >"$path.svg"
	rm "$path.bars"
}
