# One panel for each metric of a part, from what plot_data in tree.jq prints.
set terminal svg size 1200,720 font 'sans,13' background 'white' noenhanced
set datafile separator ','
array titles[6] = ['NLRD', 'Hit ratio', 'Completion time (s)', 'Upstream overhead', \
		   'Downstream overhead', 'Loss (%)']

# The colour tells the admission, and the dashes the allocation.
has(i, text) = strstrt(word(schemes, i), text)
colour(i) = has(i, 'defaults') || has(i, 'auto') ? '#000000' : has(i, 'capc') ? '#d55e00' : \
	    has(i, 'lce') ? '#0072b2' : has(i, 'probcache') ? '#009e73' : \
	    has(i, 'prob') ? '#cc79a7' : has(i, 'pgm') ? '#e69f00' : '#888888'
dashes(i) = has(i, 'aarm') ? 2 : has(i, 'equal') ? 3 : 1
do for [i = 1:words(schemes)] {
	set style line i linecolor rgb colour(i) dashtype dashes(i) linewidth 1.5 \
		pointtype 5 + 2 * dashes(i) pointsize 0.5
}

set multiplot layout 2,3 margins 0.05,0.98,0.19,0.95 spacing 0.06,0.12
set xlabel axis
set grid linecolor '#dddddd'
if (is_log) { set logscale x 2 }
set xrange [0.8 * least:1.1 * most]
set yrange [0:0.001<*]
do for [panel = 1:6] {
	set title titles[panel] offset 0,-0.7
	if (panel == 6) { set key at screen 0.5,0.01 center bottom horizontal maxcols 7 } else { unset key }
	plot for [i = 1:words(schemes)] $data index i - 1 using 1:2 * panel:2 * panel + 1 \
		with yerrorlines linestyle i title word(schemes, i)
}
unset multiplot
