# Figures 9 to 14 of the RMBCC paper. scripts/experiments/rmbcc writes the CSV file.
load '../../../scripts/lib/panel.gp'
eval canvas(960, 880)
series = 'lce lce+rmbcc random random+rmbcc probcache probcache+rmbcc hr-hybrid-sm intra-as'
along = 'x'; spread = '_stddev'
row_of(name) = strcol('topology') eq network && strcol('sweep') eq sweep && strcol('series') eq name
array axes[4] = ['Budget, on GARR', 'Budget, on TISCALI', 'Zipf exponent, on GARR', 'Zipf exponent, on TISCALI']
array metrics[4] = ['hit_ratio', 'utilisation', 'link_load_mbit_per_s', 'download_ms']
array labels[4] = ['Hit ratio', 'Full part of the stores', 'Load of used links, Mbit/s', 'Download, ms']

# A placement has one colour. Its line is dashed without RMBCC.
do for [i = 1:6] {
	dashes = 1 + i % 2
	set linetype i linecolor rgb word(colours, (i + 1) / 2) dashtype dashes pointtype 7 - i % 2
}

set multiplot layout 4,4 margins 0.08,0.98,0.12,0.98 spacing 0.055,0.04
do for [row = 1:4] {
	do for [place = 1:4] {
		metric = metrics[row]; sweep = place <= 2 ? 'cache' : 'alpha'
		network = place % 2 ? 'garr' : 'tiscali'
		set xlabel (row == 4 ? axes[place] : '')
		set ylabel (place == 1 ? labels[row] : '')
		step = place <= 2 ? 0.04 : 0.2; set xtics step
		if (row == 4 && place == 4) { eval key_below; set key maxrows 2 }
		eval panel
	}
}
unset multiplot
