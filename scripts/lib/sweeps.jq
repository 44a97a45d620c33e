# For sweeps.sh. The input is an array of runs, each with its topology, sweep, series, x and seed,
# and the simulator's figures.

def mean: add / length;
def stddev: mean as $mean | if length < 2 then 0 else map(pow(. - $mean; 2)) | add / (length - 1) | sqrt end;
def fixed($digits): pow(10; $digits) as $scale | . * $scale | round / $scale + 0;
def spread($digits): "\(mean | fixed($digits)) ± \(stddev | fixed($digits))";

# Like group_by, but in the order of first appearance.
def groups(key): to_entries | group_by(.value | key) | sort_by(.[0].key) | map(map(.value));
def at($sweep; $x): map(select(.sweep == $sweep and .x == $x));
def of($series): map(select(.series == $series));

# By how many percent a figure of series $new differs from that of $old, seed by seed.
def change(figure; $new; $old): [(of($new), of($old)) | map(figure)] | transpose | map(100 * (.[0] / .[1] - 1));

def metrics: $ARGS.named.metrics | split(" ");

def runs_csv:
	(["topology", "sweep", "series", "x", "seed"] + metrics) as $columns
	| ($columns | join(",")), (.[] | [.[$columns[]]] | join(","));

def points_csv:
	(["topology", "sweep", "series", "x", "seeds", (metrics[] | ., . + "_stddev")] | join(",")),
	(groups([.topology, .sweep, .series, .x])[]
	 | [(.[0] | .topology, .sweep, .series, .x), length,
	    (metrics[] as $metric | map(.[$metric]) | (mean, stddev) | fixed(6))]
	 | join(","));

def colour: ["0072b2", "d55e00", "009e73", "cc79a7", "e69f00", "56b4e9", "000000", "999999"][. % 8];

# The commands and the data of one panel. The input is an array of series.
def panel($metric; $bars):
	length as $count
	| ([.[][][$metric]] | ($bars | not) and min > 0 and max > 30 * min) as $wide
	| "set ylabel '\($metric)'; \(if $wide then "set" else "unset" end) logscale y",
	"plot " + (to_entries | map(
		if $bars then "'-' using ($0 + \((.key + 0.5) * 0.8 / $count - 0.4)):2:3:(\(0.8 / $count)) with boxerrorbars"
		else "'-' using 1:2:3 with yerrorlines pointtype \(.key + 4) linewidth 1.5" end
		+ " linecolor '#\(.key | colour)' title '\(.value[0].series)'") | join(", ")),
	(.[] | groups(.x) | if $bars then . else sort_by(.[0].x | tonumber) end
	 | (.[] | "\(.[0].x) \(map(.[$metric]) | "\(mean) \(stddev)")"), "e");

def gnuplot_script:
	$ARGS.named as {$topology, $sweep, $xlabel}
	| map(select(.topology == $topology and .sweep == $sweep))
	| (.[0].x | test("^[a-z]")) as $bars
	| "set terminal pngcairo size 1400,\(450 * ((metrics | length) / 2 | ceil)) noenhanced font 'sans,10'",
	"set multiplot layout \((metrics | length) / 2 | ceil),2 title '\($topology): mean and standard deviation of \(map(.seed) | max) seeds'",
	"set grid ytics; set offsets graph 0.03, graph 0.03, 0, 0; set autoscale xfix; set key outside right top; set xlabel '\($xlabel)'",
	(select($bars) | groups(.x)
	 | "set style fill solid 0.5; set xrange [-0.6:\(length - 0.4)]; set yrange [0:*]",
	   "set xtics rotate by -30 (\(to_entries | map("'\(.value[0].x)' \(.key)") | join(", ")))"),
	(metrics[] as $metric | groups(.series) | panel($metric; $bars));
