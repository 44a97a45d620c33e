# Figures 7 to 11 of the CAPC paper. scripts/experiments/capc writes the CSV file.
load '../../../scripts/lib/panel.gp'
eval canvas(960, 1050)
series = 'capc lce prob probcache defaults none pgm'
along = 'point'; spread = '_sd'
row_of(name) = strcol('part') eq part && strcol('scheme') eq name
array parts[3] = ['cache', 'loss', 'receivers']
array axes[3] = ['Cache, in chunks', 'Queue, in packets: shorter ones lose more', 'Receivers']
array metrics[5] = ['nlrd', 'hit_ratio', 'completion_s', 'upstream', 'downstream']
array labels[5] = ['NLRD, in RTTs', 'Hit ratio', 'Completion, s', 'Upstream', 'Downstream']

# PGM with the shortest queue lies above these ranges.
array lowest[5] = [0, 0, 0.35, 0.002, 0.01]
array highest[5] = [2.5, 0.7, 0.8, 2, 40]

set multiplot layout 5,3 margins 0.08,0.98,0.09,0.98 spacing 0.055,0.035
do for [row = 1:5] {
	set yrange [lowest[row]:highest[row]]
	if (row == 4) { set logscale y }
	do for [place = 1:3] {
		metric = metrics[row]; part = parts[place]
		set xlabel (row == 5 ? axes[place] : '')
		set ylabel (place == 1 ? labels[row] : '')
		step = place == 1 ? 200 : place == 2 ? 400 : 20; set xtics step
		if (row == 5 && place == 3) { eval key_below }
		eval panel
	}
}
unset multiplot
