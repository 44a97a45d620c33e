/* The bodies that follow struct nc_hdr. A reader ignores bytes past the fields that it knows. */
#ifndef NC_WIRE_MESSAGES_H
#define NC_WIRE_MESSAGES_H

#include <endian.h>

#include "crypto/random.h"
#include "wire/content.h"
#include "wire/sender_proof.h"

#define NC_MAX_DEPTH	  32
#define NC_MAX_BODY	  1136 /* so that a sealed message fits IPv6's least MTU */
#define NC_REFRESH_NS	  NC_SEC
#define NC_CHILD_LEASE_NS (8 * NC_REFRESH_NS)
#define NC_MAX_RTT_US	  10000000
#define NC_NAME_RECORDS	  16 /* in one RESOLVED */
#define NC_MAX_RECEIVERS  65536

/* Version 2 adds stripes, relays and summaries. Its fields lie where version 1 does not look. */
#define NC_PROTOCOL 2

/* The least time that a neighbour may be silent in a transfer before others go on without it. */
#define NC_LEAST_PATIENCE_NS (300 * NC_MS)

/* The top bit of a header's `round`: the sender goes at the typical receiver's pace for now. */
#define NC_ROUND_TRIAL 0x80

enum nc_role {
	NC_ROLE_RECEIVER = 1,
	NC_ROLE_NODE = 2,
	NC_ROLE_SENDER = 3,
};

/* What a receiver says of the multicast copy that a node may send to its link. */
enum nc_lan_state {
	NC_LAN_NO = 0,
	NC_LAN_WILLING = 1,
	NC_LAN_HEARD = 2, /* so it needs no copy of its own */
};

enum nc_join_flag {
	NC_JOIN_TO_SIBLING = 1 << 0,  /* for one stripe, at the sibling that the plan names */
	NC_JOIN_TAKES_APART = 1 << 1, /* the joiner and all below it can take stripes apart */
};

/* Makes or renews a place in a group's tree. */
struct nc_join {
	__u8 role;
	__u8 repairs_only; /* send no ODATA this way */
	__u8 height;	   /* links from the joiner down to its farthest receiver */
	__u8 lan;
	__be32 rtt_us;		  /* a sender's, to this node, if it is known */
	struct nc_address target; /* the tree node that a node's join is heading for */
	char name[NC_GROUP_BYTES];
	__be16 mtu; /* of the way from the joiner, as mtu.h finds it */
	__u8 reserved[2];
	__be64 data_packets, lost_packets; /* a receiver's ODATA so far, for the node's status */

	__u8 protocol; /* the newest that the joiner speaks; 0 stands for 1 */
	__u8 flags;
	__u8 stripes;	  /* with NC_JOIN_TO_SIBLING: a bit for the one that it asks for */
	__u8 plan;	  /* the serial of the plan that it follows */
	__u8 failed;	  /* a bit for each stripe whose parent in that plan has failed it */
	__u8 prefix_bits; /* of its subnet, as part of an IPv6 address */
	__u8 branches;	  /* the summaries that it sends up for each stripe and round */
	__u8 copies;	  /* the most of one packet that a node at or below it puts on one port */
	struct nc_address relay; /* where siblings may join it, or zeros */
	__u8 unreached;		 /* of `failed`, the ones that have never answered it */
	__u8 altered;		 /* it has lately had altered data */
	__u8 withheld;		 /* or a stripe has stayed away, though its parent had excuses */
	__u8 accused;		 /* a bit for each stripe whose present parent has done that */
};

enum nc_join_status {
	NC_JOIN_OK = 0,
	NC_JOIN_WAITING = 1,	 /* accepted, but the node is not on the tree yet */
	NC_JOIN_NO_RESOLVER = 2, /* the same, because the resolver does not answer */
	/* The rest are refusals. */
	NC_JOIN_GONE = 3,
	NC_JOIN_BUSY = 4,
	NC_JOIN_FULL = 5,
	NC_JOIN_NO_PORT = 6,
	NC_JOIN_OFFLOADED = 7,
	NC_JOIN_INVALID = 8,
	NC_JOIN_CUT_OFF = 9,   /* the node has lost its parent, but the tree goes on */
	NC_JOIN_OWN_HOST = 10, /* the joiner is on the node's host, and is to join at `root` */
	NC_JOIN_NO_NODE = 11,  /* from a sender that has no node, and sends another group */
	NC_JOIN_PORT_FULL = 12,
	NC_JOIN_FORBIDDEN = 13,
	NC_JOIN_UNPROVEN = 14, /* sign again, naming `root` */
};

enum nc_place_flag {
	NC_PLACE_APART = 1 << 0,	/* the stripes come by different ways, so out of step */
	NC_PLACE_RELAYS = 1 << 1,	/* siblings may be sent to the joiner */
	NC_PLACE_SENDER_LIVES = 1 << 2, /* with NC_JOIN_BUSY: the other has just been heard */
};

/* The header has the link's token, and NC_F_OFFLOADED if the JOIN had it. */
struct nc_join_ack {
	__u8 status;
	__u8 depth; /* the answering node's */
	__be16 child;
	__be16 mtu;	    /* the least from the sender to the joiner */
	__u8 chunk_packets; /* likewise, of the caches' slots */
	__u8 reserved;
	__be32 root_rtt_us;
	struct nc_address resolver;
	__be64 path[NC_MAX_DEPTH]; /* node IDs from the root down, which show a loop */
	struct nc_address root;	   /* where a node heads if it is cut off; but see below */
	struct nc_address lan;	   /* where the multicast copy goes, or zeros */

	__u8 protocol; /* that is spoken all the way from the sender; 0 stands for 1 */
	__u8 flags;
	__u8 plan;    /* a serial, which changes with `parents` and NC_PLACE_RELAYS */
	__u8 starved; /* from a sibling: a bit for each stripe that hardly reaches it either */
	__u8 copies;  /* to a sender: as in a JOIN, for the whole tree */
	__u8 renew_s; /* while data flows, the joiner may renew this seldom */
	__u8 spare[2];
	struct nc_address parents[NC_STRIPES]; /* the sibling to take each from, or zeros */
};

/*
 * With NC_JOIN_BUSY, `root` is the other sender's node. With NC_JOIN_WAITING, it is a node on the
 * tree that this one has failed to join. Either may be zeros.
 */

/* REGISTER's body, and an item of RESOLVED's. */
struct nc_name_record {
	struct nc_address node; /* in a REGISTER, zero means "where this came from" */
	__u8 depth;
	__u8 reserved[3];
};

/* Answers RESOLVE and REGISTER. */
struct nc_resolved {
	__u8 status; /* NC_JOIN_OK, or why the REGISTER was refused: NC_JOIN_BUSY, NC_JOIN_FULL */
	__u8 count;
	__u8 registering; /* it answers a REGISTER */
	__u8 reserved;
	struct nc_name_record records[NC_NAME_RECORDS];
};

/* STATUS asks for the text at `offset`; STATUS_PAGE follows this with a piece of it. */
struct nc_status_page {
	__be32 offset;
	__be32 total_bytes; /* 0 if the node no longer has that nonce's snapshot */
};

enum nc_phase {
	NC_PHASE_GATHERING = 0,
	NC_PHASE_SENDING = 1,
	NC_PHASE_ENDED = 2,
	NC_PHASE_FAILED = 3,
};

enum nc_verdict {
	NC_VERDICT_LIVE = 0,	 /* the sender knows of this receiver */
	NC_VERDICT_CLOSED = 1,	 /* and has its result */
	NC_VERDICT_CATCH_UP = 2, /* it is too slow for the live data, and is to fetch the rest */
	NC_VERDICT_DROPPED = 3,	 /* the sender has given up on it */
};

struct nc_receiver_verdict {
	__be64 receiver;
	__u8 verdict;
	__u8 reserved[7];
};

#define NC_ANNOUNCE_VERDICTS 56
#define NC_REASON_BYTES	     200

/* The header's chunk is the first one that has not been sent in full. */
struct nc_announce {
	__be64 oldest_segment; /* the first that can still be repaired */
	__be32 report_bytes;   /* report after this much data */
	__be32 report_us;      /* and at least this often */
	__be32 rtt_us;	       /* to the farthest receiver */
	__u8 phase;
	__u8 poll; /* report now */
	__u8 stream;
	__u8 verdict_count;
	union {
		char reason[NC_REASON_BYTES]; /* for NC_PHASE_FAILED */
		struct {		      /* or else, for receivers that send summaries */
			__u8 no_reason;
			__u8 merged;	     /* it hears of some of them only as part of a branch */
			__be16 reading_s;    /* that reading its files may hold up a repair */
			__be32 patience_us;  /* with a silent neighbour */
			__be32 crowd_us;     /* in which the sender can take a REPORT from each */
			__be32 roll_call_us; /* if not 0, each is to send a REPORT this often */
			/* If not 0, these and not the header give the position: see position.h. */
			__be64 chunk;
			__be16 packet_bytes;
			__u8 index;
			__u8 no_wait;  /* the stream goes on without a consumer that stalls */
			__u8 all_sent; /* the position is past the last segment */
			__u8 spare[3];
			__be64 version; /* of the content; 0 from the first release */
		};
	};
	struct nc_receiver_verdict verdicts[NC_ANNOUNCE_VERDICTS];
};

enum nc_outcome {
	NC_OUTCOME_RUNNING = 0,
	NC_OUTCOME_VERIFIED = 1,
	NC_OUTCOME_FAILED = 2,
	NC_OUTCOME_REFUSED = 3, /* a failure that waiting cannot cure, so the host has come */
};

#define NC_HOST_BYTES 64 /* a host's name, with its NUL */

/* It ends after the NUL of `reason`. */
struct nc_report {
	__be64 receiver;
	__be64 done_segments;  /* all before this are verified and written */
	__be64 limit_segment;  /* the first that it has no room for */
	__be64 received_bytes; /* of new datagrams, repairs included, plus steps of work */
	__be64 lost_packets;   /* ODATA that did not come */
	__be32 echo_us;	       /* the stamp of the newest ODATA or ANNOUNCE */
	__be32 held_us;	       /* and the time since it came */
	__be32 buffer_bytes;   /* what its socket holds while it is not scheduled */
	__be16 mtu;
	__u8 chunk_packets;
	__u8 outcome;
	__u8 known; /* it has seen a verdict on itself */
	__u8 repairs_only;
	__u8 summarized; /* summaries count it, so it sends few of these */
	__u8 format;	 /* the newest of segments that it reads; 0 stands for 1 */
	struct nc_address address;
	char host[NC_HOST_BYTES];
	char reason[NC_REASON_BYTES];
};

/* How data reaches the worst placed of a branch's receivers, or the typical one. */
struct nc_summary_view {
	__be32 echo_us;	      /* the first stamp that it saw in a round */
	__be32 held_us;	      /* and how long that has waited, there and at each merge */
	__be32 lost_packets;  /* a total that wraps, as if all stripes lost as much as these */
	__be32 kib_per_s;     /* of new data */
	__be32 room_segments; /* from done_segments to the first that it has no room for */
};

/* One round's feedback from all the receivers of a branch. summary.h has it in host order. */
struct nc_summary {
	__be64 id_sum;
	__be64 slowest;
	__be64 done_segments;
	__be32 receivers;
	__be32 buffer_bytes;
	struct nc_summary_view worst, typical;
	__u8 worst_round, typical_round;
	__be16 fan_in;
	__be16 patience_ms;
	__u8 shared_link;
	__u8 reserved;

	/* As in struct nc_holdings. Left out if there are no reusers. */
	__be64 table;
	__be32 reusers, awaited;
	__be16 holders[NC_TABLE_BLOCKS], lackers[NC_TABLE_BLOCKS];
};

_Static_assert(sizeof(struct nc_announce) <= NC_MAX_BODY, "an ANNOUNCE must fit any path");

struct nc_message {
	struct nc_hdr hdr;
	union {
		struct nc_join join;
		struct {
			struct nc_join join;
			struct nc_sender_proof proof;
		} sender_join; /* a signing sender's JOIN */
		struct nc_join_ack join_ack;
		struct nc_name_record record;
		struct nc_resolved resolved;
		struct nc_status_page page;
		struct nc_announce announce;
		struct nc_report report;
		struct nc_summary summary;
		struct nc_open open;
		struct nc_pull_request pull;
		struct nc_migrate migrate;
		uint8_t bytes[NC_MAX_BODY];
	};
	size_t body_bytes;
	size_t padded_mtu; /* if not 0, zeros are added to fill a packet of this MTU */
};

typedef void nc_send_fn(void *owner, const struct nc_peer *to, const struct nc_message *message);

/* The type of a datagram that has a header of this version and something after it, or else 0. */
static inline unsigned int nc_datagram_type(const uint8_t *datagram, size_t bytes)
{
	bool good = bytes > sizeof(struct nc_hdr) && datagram[0] == NC_MAGIC &&
		    datagram[1] == NC_WIRE_VERSION;

	return good ? datagram[offsetof(struct nc_hdr, type)] : 0;
}

/* The stripe of an ODATA, an RDATA or an ANNOUNCE. */
static inline unsigned int nc_header_stripe(const struct nc_hdr *hdr)
{
	return hdr->type == NC_ANNOUNCE ? hdr->stripe % NC_STRIPES
					: nc_stripe_of(be64toh(hdr->chunk), hdr->index);
}

/* A header of this version, stamped with the time. @gumsid may be NULL. */
struct nc_hdr nc_header(enum nc_type type, const struct nc_gumsid *gumsid);

/* Takes the stamp that @answer echoes into an estimate, which starts as 0. */
uint32_t nc_smooth_rtt_us(uint32_t rtt_us, const struct nc_hdr *answer, uint64_t now_ns);

/* A zeroed message with such a header. */
void nc_message_init(struct nc_message *message, enum nc_type type, const struct nc_gumsid *gumsid,
		     size_t body_bytes);

/* The same, with the group, nonce and stamp of @request. */
void nc_message_reply(struct nc_message *reply, enum nc_type type, const struct nc_hdr *request,
		      size_t body_bytes);

/*
 * Copies a datagram into @message if it is well formed for its type. Afterwards its texts end in
 * NUL and its counts lie within their arrays. Not for ODATA, RDATA and BLOCK.
 */
bool nc_message_parse(struct nc_message *message, const void *datagram, size_t bytes);

/* Fills the body of a NAME or NAME_ACK. Publications that do not fit are left to `more`. */
void nc_name_write(struct nc_message *message, const struct nc_name_message *name);

/* Returns false if the body is malformed, which none is that nc_message_parse() has accepted. */
bool nc_name_read(struct nc_name_message *name, const struct nc_message *message);

size_t nc_message_bytes(const struct nc_message *message);
const char *nc_join_status_text(unsigned int status);

/* Continues "node ADDRESS: ". */
const char *nc_name_delay_text(unsigned int delay);

/* Fails unless @name fits a REPORT and can be a line of a hosts file. */
int nc_host_name_check(const char *name, struct nc_error *error);

int nc_gumsid_from_name(struct nc_gumsid *gumsid, const char *name, struct nc_error *error);
bool nc_gumsid_equal(const struct nc_gumsid *a, const struct nc_gumsid *b);

struct nc_gumsid_text {
	char text[33];
};

struct nc_gumsid_text nc_gumsid_format(const struct nc_gumsid *gumsid);

static inline uint32_t nc_stamp_us(uint64_t now_ns)
{
	return now_ns / NC_US;
}

/* The time since a stamp was made. Stamps wrap, so it must be under 71 minutes. */
static inline uint64_t nc_stamp_age_ns(uint32_t stamp_us, uint64_t now_ns)
{
	return (nc_stamp_us(now_ns) - stamp_us) * NC_US;
}

#endif
