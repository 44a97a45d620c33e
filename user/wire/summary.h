/* A SUMMARY in host order: the feedback of all the receivers in one branch of a tree. */
#ifndef NC_WIRE_SUMMARY_H
#define NC_WIRE_SUMMARY_H

#include "wire/messages.h"

#define NC_RATE_UNKNOWN UINT32_MAX

/* The first packet that a receiver saw of a round. */
struct nc_echo {
	uint8_t round;
	uint32_t stamp_us; /* the sender's */
	uint64_t heard_ns; /* when word of it would have got here, had nobody held it back */
};

struct nc_tally_view {
	struct nc_echo echo;
	uint32_t lost_packets;
	uint32_t kib_per_s;
	uint64_t limit_segment;
};

/* What the receivers that have something older say of the newest table of blocks. */
struct nc_holdings {
	uint32_t reusers; /* if 0, the fields below mean nothing */
	uint32_t awaited; /* of those: the ones that keep up with the tables */
	uint64_t table;	  /* its segment, or 0 */
	uint16_t holders[NC_TABLE_BLOCKS], lackers[NC_TABLE_BLOCKS]; /* that have answered */
};

/* Answers to an older table than the other's are dropped. */
void nc_holdings_add(struct nc_holdings *sum, const struct nc_holdings *part);

struct nc_tally {
	uint64_t branch;
	uint8_t stripes;
	uint32_t receivers;	/* if 0, the fields below mean nothing */
	uint64_t id_sum;	/* of their IDs, which tells the sender whether one is missing */
	__be64 slowest;		/* the one whose rate `worst` has */
	uint64_t done_segments; /* the least */
	uint32_t buffer_bytes;	/* the least */
	uint32_t fan_in;	/* the most summaries that were merged in one place */
	uint64_t patience_ns;	/* as the sender announced it, for nodes, which cannot read that */
	struct nc_tally_view worst;   /* each field is the worst of any receiver */
	struct nc_tally_view typical; /* each field is about the median */
	bool shared_link;	      /* some get their data from siblings, or by multicast */
	struct nc_holdings holdings;
};

/* @message is a SUMMARY that has been parsed. */
struct nc_tally nc_summary_read(const struct nc_message *message, uint64_t arrived_ns);

/* Fills in the body, and the fields of the header that are the summary's own. */
void nc_summary_write(struct nc_message *message, const struct nc_tally *tally, uint64_t now_ns);

/* Whether @a is of an earlier round than @b, or of the same and has taken longer. */
bool nc_echo_is_behind(const struct nc_echo *a, const struct nc_echo *b);

#endif
