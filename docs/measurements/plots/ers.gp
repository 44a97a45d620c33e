# Figures 6 to 8 of the ERS paper, and Equation 1. scripts/experiments/ers writes the CSV file.
load '../../../scripts/lib/panel.gp'
eval canvas(960, 900)
series = 'ers nearest l2 random on-path o2cemf'
along = 'x'; spread = '_stddev'
row_of(name) = strcol('sweep') eq sweep && strcol('series') eq name
array sweeps[3] = ['rate', 'cache', 'alpha']
array axes[3] = ['Requests a second', 'Budget, of the catalogue', 'Zipf exponent']
array metrics[4] = ['download_ms', 'download_formula_ms', 'replica_load_stddev_per_s', \
		    'link_load_stddev_mbit_per_s']
array labels[4] = ['Download, ms', 'By Equation 1, ms', 'Deviation of replica load, 1/s', \
		   'Deviation of link load, Mbit/s']

set multiplot layout 4,3 margins 0.09,0.98,0.1,0.98 spacing 0.07,0.04
do for [row = 1:4] {
	do for [place = 1:3] {
		metric = metrics[row]; sweep = sweeps[place]
		set xlabel (row == 4 ? axes[place] : '')
		set ylabel (place == 1 ? labels[row] : '')
		step = place == 1 ? 200 : 0.2; set xtics step
		if (row <= 2) { set logscale y; set yrange [30:1e5] } else { unset logscale y; set yrange [0:*] }
		if (row == 4 && place == 3) { eval key_below }
		eval panel
	}
}
unset multiplot
