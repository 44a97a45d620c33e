# Draws a benchmark's CSV, whose columns are case, subject, round and a rate, as bars of the medians
# with the ranges. Before it is loaded, a plot sets these:
#
#   cases, subjects  arrays in which each value of that column is followed by its label
#   unit             the rate's
#
# A subject that a case lacks gets no bar. Nearcast's are in the first colour.
is_row(c, s) = strcol(1) eq cases[c] && strcol(2) eq subjects[s]
row = 0
most = 0
set print $bars
do for [c = 1:|cases|:2] {
	stats data using (strcol(1) eq cases[c] ? 1 : 0) nooutput
	if (STATS_sum == 0) { exit error data . ' has no case ' . cases[c] }
	set label cases[c + 1] at screen 0.015, first row font ':Bold'
	row = row + 1
	do for [s = 1:|subjects|:2] {
		stats data using (is_row(c, s) ? 1 : 0) nooutput
		if (STATS_sum > 0) {
			stats data using (is_row(c, s) ? $4 : NaN) nooutput
			print sprintf('%g,%g,%g,%g,%d,"%s"', row, STATS_median, STATS_min, STATS_max, \
				strstrt(subjects[s], 'nearcast') ? 1 : 7, subjects[s + 1])
			most = most > STATS_max ? most : STATS_max
			row = row + 1
		}
	}
	row = row + 0.4
}
unset print

eval canvas(720, int(60 + 22 * row))
set key noautotitle # or the first bar would be taken for a header
unset key
unset grid
set grid xtics linetype 1 linewidth 0.5 linecolor '#dddddd'
set border 1
set ytics scale 0
set lmargin at screen 0.36
set xlabel unit
set xrange [0:1.1 * most]
set yrange [row - 0.6:-0.7]
plot $bars using ($2 / 2):1:($2 / 2):(0.38):5:ytic(6) with boxxyerror linecolor variable, \
	$bars using 2:1:3:4 with xerrorbars pointtype -1 linecolor black, \
	$bars using 4:1:(sprintf($2 >= 100 ? '%.0f' : '%.1f', $2)) with labels left offset 0.7,0
