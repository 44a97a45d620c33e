# The style of the manual's plots, which scripts/plot loads first. It has set `data` to the CSV
# file, and `format`. A plot that needs another size says `eval canvas(WIDTH, HEIGHT)`.
canvas(width, height) = sprintf("set terminal %s size %d,%d background 'white' noenhanced", \
	format eq 'png' ? "pngcairo font 'sans,10'" : "svg font 'sans,13'", width, height)
eval canvas(720, 360)

set datafile separator ','
set key autotitle columnheader
set border 3 linecolor '#555555'
set tics nomirror
set grid ytics linetype 1 linewidth 0.5 linecolor '#dddddd'
set style fill solid 0.9 noborder
set errorbars linecolor black linewidth 1

# Okabe and Ito's colours, which colour-blind readers can tell apart.
colours = '#0072b2 #d55e00 #009e73 #e69f00 #cc79a7 #56b4e9 #888888 #000000'
do for [i = 1:words(colours)] {
	set linetype i linecolor rgb word(colours, i) linewidth 1.5 pointtype 3 + 2 * i pointsize 0.6
}
set linetype cycle words(colours)
