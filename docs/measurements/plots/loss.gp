# loss.csv has the rows that the runs of `selftests/bench/goodput loss` write to build/bench.
# Rows of a tool that gave no whole copy are left out.
array cases[6] = ['0% loss', 'No loss', '1% loss', '1% loss', '5% loss', '5% loss']
array subjects[8] = ['nearcast keyed', 'Nearcast, encrypted and verified', 'udpcast', 'udpcast', \
	'uftp', 'UFTP', 'norm', 'NORM']
unit = 'Mbit/s at each of four receivers'
load 'bars.gp'
