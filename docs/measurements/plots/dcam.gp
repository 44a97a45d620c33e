# Figures 4b and 6b of the DCAM paper. scripts/experiments/dcam writes the CSV file.
load '../../../scripts/lib/panel.gp'
eval canvas(900, 400)
series = 'capc-dcam capc-aarm capc-equal defaults'
along = 'point'; spread = '_sd'
row_of(name) = strcol('scheme') eq name

set multiplot layout 1,2 margins 0.08,0.98,0.22,0.95 spacing 0.09,0
set xlabel 'Cache, in chunks'
set yrange [0:*]
metric = 'nlrd'; set ylabel 'NLRD: time to repair a loss, in RTTs'
eval panel
set yrange [1.1:*]
metric = 'completion_s'; set ylabel 'Completion time, s'
eval key_below
eval panel
unset multiplot
