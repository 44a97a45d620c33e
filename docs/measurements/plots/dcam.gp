# Figures 4 to 8 of the DCAM paper. scripts/experiments/dcam writes the CSV file.
load '../../../scripts/lib/panel.gp'
eval canvas(960, 1000)
series = 'dcam aarm equal defaults'
along = 'point'; spread = '_sd'
row_of(name) = strcol('scheme') eq (name eq 'defaults' ? name : admission.'-'.name)
array metrics[5] = ['nlrd', 'hit_ratio', 'completion_s', 'upstream', 'downstream']
array labels[5] = ['NLRD, in RTTs', 'Hit ratio', 'Completion, s', 'Upstream', 'Downstream']
array lowest[5] = [0, 0, 1.15, 0, 0]
array highest[5] = [2.5, 0.55, 1.35, 0.04, 0.09]

set xtics 200
set multiplot layout 5,4 margins 0.08,0.98,0.1,0.98 spacing 0.05,0.035
do for [row = 1:5] {
	set yrange [lowest[row]:highest[row]]
	do for [place = 1:4] {
		metric = metrics[row]; admission = word('capc lce prob probcache', place)
		set xlabel (row == 5 ? 'Chunks, under '.admission : '')
		set ylabel (place == 1 ? labels[row] : '')
		if (row == 5 && place == 4) { eval key_below }
		eval panel
	}
}
unset multiplot
