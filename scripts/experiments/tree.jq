# The papers' metrics from one run, and the tables and plots' data from many.

def mean: if length > 0 then add / length else null end;
def deviation: mean as $mean
	| if length > 1 then map(pow(. - $mean; 2)) | add / (length - 1) | sqrt else 0 end;
def total(values): [values] | add // 0;
def rounded: if type == "number" then . * 10000 | round / 10000 else . end;

# Of a flow: the NACKs and the repairs that its nodes sent, counted where they arrived.
def through_nodes($groups): .name as $name | .links as $links
	| [$groups[] | select(.name == $name)] as $tree
	| { up: (.sender.nacks + total($tree[] | select(.depth < $links - 1).nacks)),
	    down: (total(.receivers[].repair_packets) + total($tree[] | select(.depth > 1).rdata_packets)) };

# Bridges pass every NAK up the whole path, and every repair and NCF down all six inner links.
def through_bridges:
	{ up: (.sender.nacks * (.links - 1)),
	  down: (.receivers | map(.repair_packets) | add + 6 * mean) };

# Takes the measured flows, and each node's status.
def metrics($nodes; $scale): map(.name) as $names
	| [$nodes[] | [.groups[] | select(.name | IN($names[]))]] as $by_node
	| map(if $nodes == [] then through_bridges else through_nodes($by_node | add) end) as $sent
	| total(.[].sender.data_packets) as $odata
	| { loss_percent: ([.[] | .sender.data_packets as $all | .receivers[].lost_packets / $all] | 100 * mean),
	    nlrd: (([.[].receivers[] | select(.lost_packets > 0).recovery_ms] | mean // 0)
		/ ([.[] | .rtt_ms as $rtt | .receivers[] | $rtt] | mean)),
	    hit_ratio: ([$by_node[] | select(total(.[].nacks) > 0) | total(.[].nack_hits) / total(.[].nacks)]
		| mean // 0),
	    completion_s: ([.[] | .ends_s[] - .start_s] | mean / $scale),
	    upstream: (total($sent[].up) / 7 / $odata),
	    downstream: (total($sent[].down) / 7 / $odata),
	    admitted: ([$by_node[] | total(.[].chunks_kept) / total(.[].chunks_seen)] | mean // 0) };

def plotted: "nlrd", "hit_ratio", "completion_s", "upstream", "downstream", "loss_percent";
def metric_names: plotted, "admitted";
def csv: map(rounded | tostring) | join(",");

def runs_csv: ["part", "point", "scheme", "seed", metric_names] as $columns
	| $columns, (map([.[$columns[]]]) | sort[]) | csv;

# Of the runs of one scheme at one point.
def spread(name): map(.[name]) | mean, deviation;

def summary_csv: ["part", "point", "scheme", "seeds", (metric_names | ., . + "_sd")],
	(group_by([.part, .point, .scheme])[]
		| [(.[0] | .part, .point, .scheme), length, (metric_names as $name | spread($name))])
	| csv;

# What tree.gp reads: a block for each scheme, of x and each metric's mean and deviation.
def plot_data: "axis = '\(.[0].axis)'; is_log = \(.[0].log)",
	"schemes = '\(map(.scheme) | unique | join(" "))'",
	"least = \(map(.x) | min); most = \(map(.x) | max)",
	"$data << END",
	(group_by(.scheme)[]
		| (group_by(.point) | map([(map(.x) | mean), (plotted as $name | spread($name))]) | sort[] | csv),
		  "", ""),
	"END";
