# Figures 7 to 9 of the HCSAS paper, on GARR. scripts/experiments/hcsas writes the CSV file.
load '../../../scripts/lib/panel.gp'
eval canvas(960, 860)
series = 'hcsas betweenness degree uniform'
along = 'x'; spread = '_stddev'
row_of(name) = strcol('topology') eq 'garr' && strcol('sweep') eq sweep && strcol('series') eq name
array sweeps[4] = ['budget-lru', 'budget-lfu', 'alpha-lru', 'alpha-lfu']
array axes[4] = ['Budget, with LRU', 'Budget, with LFU', 'Zipf exponent, with LRU', 'Zipf exponent, with LFU']
array metrics[4] = ['hit_ratio', 'node_hit_ratio', 'latency_ms', 'server_load_per_s']
array labels[4] = ['Hit ratio', "Mean of the nodes' hit ratios", 'Latency, ms', 'Load of a source, 1/s']

set multiplot layout 4,4 margins 0.08,0.98,0.1,0.98 spacing 0.055,0.04
do for [row = 1:4] {
	do for [place = 1:4] {
		metric = metrics[row]; sweep = sweeps[place]
		set xlabel (row == 4 ? axes[place] : '')
		set ylabel (place == 1 ? labels[row] : '')
		step = place <= 2 ? 0.04 : 0.1; set xtics step
		if (row == 4 && place == 4) { eval key_below }
		eval panel
	}
}
unset multiplot
