# Bars of medians with their ranges, from what report.awk writes.
set terminal svg size 900,400 font 'sans,13' background 'white' noenhanced
set datafile separator ','
stats data skip 1 using 2 nooutput
subjects = (STATS_columns - 1) / 3
set title heading
set ylabel system("head -n 1 '" . data . "' | cut -d , -f 1")
set style data histograms
set style histogram errorbars gap 1 linewidth 1
set style fill solid 0.85 noborder
set errorbars linecolor black
set grid ytics linecolor '#cccccc'
set key below
set xrange [-0.6:STATS_records - 0.3]
set yrange [0:*]
colours = '#0072b2 #56b4e9 #e69f00 #009e73 #cc79a7 #888888 #d55e00'
plot for [i = 1:subjects] data using 3 * i - 1:3 * i:3 * i + 1:xtic(1) \
	title columnheader(3 * i - 1) linecolor rgb word(colours, (i - 1) % words(colours) + 1)
