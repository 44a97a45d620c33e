# For the plots of the papers' experiments, whose CSV files have a row for each point of each series.
# `eval panel` draws the column `metric` against the column `along`, with whiskers from the column of
# its standard deviations, whose name ends in `spread`. It draws a line for each word of `series`,
# from the rows for which row_of(WORD) is true.
set datafile missing NaN
set offsets graph 0.04, graph 0.04, 0, 0
set autoscale xfix
set errorbars default
panel = "plot for [i = 1:words(series)] data \
	using (row_of(word(series, i)) ? column(along) : NaN):(column(metric)):(column(metric.spread)) \
	with yerrorlines linetype i title word(series, i)"

# Before the last panel of a multiplot, this puts one key for all of them at the bottom.
key_below = "set key at screen 0.5, 0.005 center bottom vertical maxrows 1 samplen 2"
unset key
