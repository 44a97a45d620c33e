# Prints the median and range of each column for each case and subject, and of the first one's
# ratio, round by round, to the reference with the best median. Writes the file `bars` for report.gp.

# Sorts values[1..count], and sets low, middle and high.
function spread(values, count,    i, j, value) {
	for (i = 2; i <= count; i++) {
		value = values[i]
		for (j = i; j > 1 && values[j - 1] > value; j--)
			values[j] = values[j - 1]
		values[j] = value
	}
	low = values[1]
	middle = values[int((count + 1) / 2)]
	high = values[count]
}

function gather(key, column, divisor,    round, values) {
	for (round = 1; round <= rounds[key]; round++) {
		values[round] = figure[key, round, column]
		# A round that the reference did not finish counts for it as its best one.
		if (divisor)
			values[round] /= figure[divisor, round, column] ? figure[divisor, round, column] : top
	}
	spread(values, rounds[key])
}

function short(value) {
	return sprintf(value >= 1000 ? "%.0f" : "%.3g", value)
}

function shown() {
	return high ? short(middle) " (" short(low) " to " short(high) ")" : "-"
}

NR == 1 {
	columns = split($0, title)
	next
}

{
	if (!($1 in seen_case))
		cases[seen_case[$1] = ++case_count] = $1
	if (!($2 in seen_subject))
		subjects[seen_subject[$2] = ++subject_count] = $2
	rounds[$1, $2]++
	for (column = 4; column <= columns; column++)
		figure[$1, $2, rounds[$1, $2], column] = $column + 0
}

END {
	printf "case\tsubject\t%s\tratio", title[4]
	for (column = 5; column <= columns; column++)
		printf "\t%s", title[column]
	printf "\n"
	printf "%s", title[4] >bars
	for (s = 1; s <= subject_count; s++)
		printf ",%s,,", subjects[s] >bars
	for (c = 1; c <= case_count; c++) {
		best = best_middle = 0
		for (s = 1; s <= subject_count; s++) {
			gather(cases[c] SUBSEP subjects[s], 4)
			if (subjects[s] ~ reference && middle > best_middle) {
				best = cases[c] SUBSEP subjects[s]
				best_middle = middle
				top = high
			}
		}
		printf "\n%s", cases[c] >bars
		for (s = 1; s <= subject_count; s++) {
			key = cases[c] SUBSEP subjects[s]
			gather(key, 4)
			printf ",%g,%g,%g", middle, low, high >bars
			if (!rounds[key])
				continue
			printf "%s\t%s\t%s", cases[c], subjects[s], high ? shown() : "no whole copy"
			gather(key, 4, best)
			printf "\t%s", best && key != best ? shown() : "-"
			for (column = 5; column <= columns; column++) {
				gather(key, column)
				printf "\t%s", shown()
			}
			printf "\n"
		}
	}
	printf "\n" >bars
}
