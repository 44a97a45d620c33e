# tcp.csv has the rows that the runs of `selftests/bench/goodput tcp` write to build/bench.
array cases[4] = ['loss=0', 'Links that carry single packets', 'bare', 'Links with offloads']
array subjects[8] = ['nearcast keyed', 'Nearcast, encrypted and verified', 'tls', 'TCP chain with TLS and SHA-256', \
	'chain', 'Plain TCP chain', 'fan', 'Plain TCP to each host']
unit = 'Mbit/s at each of four receivers'
load 'bars.gp'
