# Figures 7a and 8a of the CAPC paper. scripts/experiments/capc writes the CSV file.
load '../../../scripts/lib/panel.gp'
eval canvas(900, 400)
series = 'capc lce prob probcache defaults'
along = 'point'; spread = '_sd'
row_of(name) = strcol('part') eq 'cache' && strcol('scheme') eq name

set multiplot layout 1,2 margins 0.08,0.98,0.22,0.95 spacing 0.09,0
set xlabel 'Cache, in chunks'
set yrange [0:*]
metric = 'nlrd'; set ylabel 'NLRD: time to repair a loss, in RTTs'
eval panel
metric = 'hit_ratio'; set ylabel 'Hit ratio'
eval key_below
eval panel
unset multiplot
