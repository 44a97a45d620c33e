/*
 * The layouts of the pinned maps, shared by the BPF programs and nearcastd. Field names are what
 * `bpftool map dump` prints. Integers are in host order unless their type says otherwise.
 */
#ifndef NEARCAST_MAPS_H
#define NEARCAST_MAPS_H

#include "nearcast/counters.h"
#include "nearcast/wire.h"

#define NC_LAYOUT_VERSION 1
#define NC_MAX_PORTS	  255
#define NC_MAX_QUEUES	  256 /* of one port */
#define NC_PORT_CHILDREN  256 /* of one group behind one port */
#define NC_PORT_WORDS	  4   /* of a bitmap of ports */
#define NC_PORT_HINTS	  1024
#define NC_AGE_BUCKETS	  112
#define NC_NST_ROWS	  1024
#define NC_GAP_ASKS	  256
#define NC_NO_SLOT	  0xffffffffU

/* A child's ID is its port's number and its place among the group's children on that port. */
#define NC_CHILD_ID(port, place) ((port)*NC_PORT_CHILDREN + (place))
#define NC_NO_CHILD		 0xffff
#define NC_NOBODY		 0xfffe /* the node has asked for itself, and no child has yet */

/* In lan_children a full port has one row more, for its multicast copy. No port's IDs are so high.
 */
#define NC_COPY_ID(port, place) \
	((place) < NC_PORT_CHILDREN ? NC_CHILD_ID(port, place) : NC_CHILD_ID(NC_MAX_PORTS, port))

/* An IPv6 address, or an IPv4 address mapped into ::ffff:0:0/96. */
struct nc_ip {
	__be32 word[4];
};

/* The start of an Ethernet header, aligned so that it is copied by words. */
struct nc_macs {
	__u8 next_hop[6];
	__u8 local[6];
} __attribute__((aligned(4)));

/* All that is needed to put a frame on the wire to a parent or a child. */
struct nc_neighbour {
	struct nc_ip ip;
	struct nc_ip local_ip;
	__u32 ifindex;
	__be32 token;
	__be16 udp_port;
	__be16 local_udp_port;
	struct nc_macs macs;
};

enum nc_group_flag {
	NC_GROUP_APART = 1 << 0,  /* its stripes come by different ways, so out of step */
	NC_GROUP_MERGES = 1 << 1, /* the daemon is handed its summaries */
	NC_GROUP_HAS_IPV6_CHILD = 1 << 2,
	NC_GROUP_WITHHOLDS = 1 << 3, /* a child is sent some of the stripes, but not all */
};

/* mnft, the Multicast Name Forwarding Table: GUMSID -> this. Only the daemon writes it. */
struct nc_mnft_entry {
	struct nc_neighbour parent;
	__u32 group;	  /* the group's number at this node, which the other maps use */
	__u32 fanout;	  /* the number of its devmap, which other groups may share */
	__u32 lan_fanout; /* if not 0, the devmap for ODATA and ANNOUNCE, which go by lan_children
			   */
	__u16 children;
	__u16 id_at_parent;
	__u16 first_child;
	__u16 first_lan_child;
	__u8 depth;  /* 1 at the root */
	__u8 height; /* H: the links on the longest path from a receiver to the root through here */
	__u8 sibling_stripes; /* a bit for each that has a row in stripe_parents */
	__u8 flags;
	__u32 holdoff_us;   /* the least time between asking the parent and asking again */
	__u32 life_us;	    /* T_life */
	__u32 child_rtt_us; /* the longest, as they joined */
	__u64 child_ports[NC_PORT_WORDS];
	char name[NC_GROUP_BYTES];
	char parent_address[56];
};

struct nc_child_key {
	__u32 group;
	__u32 child;
};

struct nc_stripe_key {
	__u32 group;
	__u32 stripe;
};

/* stripe_parents: the sibling that a stripe comes from, in place of the group's parent. */
struct nc_stripe_parent {
	struct nc_neighbour neighbour;
	__u32 id_at_parent;
	char address[56];
};

/*
 * mnft_children: the MNFT's out-interface lists. lan_children has the rows that ODATA is copied
 * for, where those are fewer: one with a multicast address stands for the receivers that it
 * reaches, and a child that takes every stripe from its siblings has none.
 */
struct nc_mnft_child {
	struct nc_neighbour neighbour;
	__u16 next_child;
	__u8 repairs_only;
	__u8 is_node;
	/* Keeps the CPU that takes the child's feedback off the lines that copies read. */
	char address[64];
	__u32 repair_credit; /* the packets that it may ask for */
	__u64 heard_ns;	     /* XDP renews the lease, so that it outlives a child's daemon */
	__u64 credited_ns;
	__u64 credited_packets; /* the group's odata_packets at that time */
};

/* Added to the ID in a key of child_stripes, it stands for the row in lan_children. */
#define NC_LISTED 0x10000

/* child_stripes, by the child's key. One that is sent every stripe may have no row. */
struct nc_child_stripes {
	__u8 withheld;	 /* a bit for each stripe that it is not sent */
	__u8 is_sibling; /* it has joined for a stripe, by the plan of the node's own parent */
};

struct nc_chunk_key {
	__u64 transfer;
	__u64 chunk;
	__u32 group;
	__u32 child; /* nack_table only */
};

/* nack_table: what one child lacks of one chunk. A 1 in `lost` is a 0 in the NACK's bitmap. */
struct nc_nack_entry {
	__u64 lost;
	__u64 expires_ns;
};

/* nack_upstream: the union of a chunk's rows in nack_table, as the parent is asked for it. */
struct nc_nack_upstream {
	__u64 lost;
	__u64 expires_ns;
	__u64 asked_ns;	  /* in the future during a T_agg wait */
	__u32 only_child; /* or NC_NO_CHILD when several have asked */
	__u32 bypass;
	__u32 gap_place; /* in gap_asks, when the node first asked for itself */
	__u32 gap_tries; /* 0 if it has not */
};

/* gap_asks, by group: a queue of the chunks that the node has asked for itself. */
struct nc_gap_asks {
	__u32 first, end;	   /* places, which count up for ever */
	__u32 chunks[NC_GAP_ASKS]; /* the low half of each ID */
};

/* cache_chunks, by slot. cache_index maps a chunk's key to its slot. */
struct nc_cache_chunk {
	struct nc_chunk_key key;
	__u64 have;
	__u32 next_slot; /* the group's next younger chunk */
	__u32 count;
	__u32 serial; /* the group's chunks_seen when it came */
	__u32 kept_us;
	__u32 nack_after_us; /* how long the news of a loss below takes to come */
	__u32 overflowed;    /* it met a full queue */
} __attribute__((aligned(64)));

/* `auto` admission learns which of these draw NACKs. */
enum nc_chunk_class {
	NC_CHUNK_CALM,
	NC_CHUNK_CONGESTED, /* it met a queue at one of the group's ports */
	NC_CHUNK_GAPPED,    /* it came with packets missing */
	NC_CHUNK_CLASSES,
};

/* What the daemon has learned for `auto` admission. */
struct nc_retention_plan {
	__u32 keep_chunks;  /* the age below which a chunk is still wanted; 0 before any NACK */
	__u32 lesser_kinds; /* a bit for each class that draws few NACKs */
};

/* cache_quota, by group: the slots that it holds. The daemon writes the first two fields. */
struct nc_cache_quota {
	__u32 quota_chunks;
	struct nc_retention_plan plan;
	__u32 debt; /* `auto`: how far it has taken slots ahead of the plan's pace */
	__u32 held_chunks;
	__u32 oldest_slot;
	__u32 newest_slot;
	__u32 open_slot; /* the chunk that is arriving, or the last if it was not kept */
	__u32 chunks_seen;
	__u32 chunks_kept;
	__u8 has_open;
	__u8 open_decided;
	__u8 passed_last; /* the last chunk was not kept */
	__u64 busy;	  /* a try-lock on the FIFO */
} __attribute__((aligned(64)));

/* cache_history, by a hash of the chunk's key: the chunks that passed lately, kept or not. */
struct nc_chunk_trace {
	__u32 serial;
	__u16 tag; /* more of the hash */
	__u8 kind; /* an enum nc_chunk_class */
	__u8 asked;
};

/* cache_demand, by group: counts since the daemon last looked. */
struct nc_cache_demand {
	__u32 chunks[NC_CHUNK_CLASSES];
	__u32 asked[NC_CHUNK_CLASSES]; /* of those, the ones that drew a NACK */
	__u32 nack_ages[NC_AGE_BUCKETS];
} __attribute__((aligned(64)));

/* port_queues, by port number: CAPC's virtual queue, measured by how long it takes to drain. */
struct nc_port_queue {
	__u64 full_ns; /* Q_max; 0 if the port's rate is unknown */
	__u64 ps_per_byte;
	__u64 empty_ns;
	__u64 average_ns; /* Q */
} __attribute__((aligned(64)));

/* As a payload_sum: nobody has summed the payload, or else this is its sum. */
#define NC_NOT_SUMMED 0xffff

/* chunk_store, by slot * chunk_packets + index. */
struct nc_stored_packet {
	__u32 version; /* odd while it is written: a reader that sees it change starts over */
	__u16 payload_bytes;
	__u16 payload_sum;
	struct nc_hdr hdr;
	__u8 payload[];
};

/* The newest chunk that ODATA has come for. */
struct nc_group_front {
	__u64 transfer;
	__u64 chunk;
	__u64 awaited; /* its packets that should be next */
};

/* group_stats, by group. A parent's packets are one flow, so one CPU writes it. */
struct nc_group_stats {
	__u64 odata_packets;
	__u64 odata_bytes; /* of payload */
	__u64 rdata_packets;
	__u64 lost_packets; /* ODATA that did not come in its turn */
	__u64 parent_heard_ns;
	struct nc_group_front front;
} __attribute__((aligned(64)));

/* stripe_stats, by group * NC_STRIPES + stripe, while the group's stripes come apart. */
struct nc_stripe_stats {
	__u64 odata_packets;
	__u64 lost_packets;
	__u64 heard_ns;
	struct nc_group_front front;
	__be64 announced_transfer;
	__u32 announced_us; /* the stamp of the last ANNOUNCE */
	__u32 stamp_us;	    /* and of that or a later ODATA */
} __attribute__((aligned(64)));

/* group_nacks, by shard * max_groups + group. NACKs come on any CPU, and each has its shard. */
struct nc_group_nacks {
	__u64 nacks;
	__u64 nack_hits;
	__u64 nacks_upstream;
};

/* ports, by ifindex. A native program runs on a bond's members, so each has a copy of its row. */
struct nc_port {
	__u32 number;
	struct nc_ip ipv4; /* where a join that is taken on its way is delivered */
	struct nc_ip ipv6;
	__u8 mac[6];
	char name[16];
	__u16 first_queue; /* a member's: where its queues start among the port's */
};

/* port_hints, by ifindex % NC_PORT_HINTS: spares the packets of most ports a look in `ports`. */
struct nc_port_hint {
	__u32 ifindex;
	__u32 number;
};

struct nc_nst_key {
	struct nc_ip ip;
	__u32 udp_port;
};

/* nst, ERS's node state table: the holders that this node asks for blocks. The least value wins. */
struct nc_nst_row {
	__u32 hops;
	__u32 outstanding;
	__u32 rtt_us;
	__u32 base_rtt_us;
	__u64 value_ppm;
	__u64 requests;
	char address[56];
};

/* taps, by a pull's ID: the blocks that the daemon is copying as they pass. */
struct nc_tap {
	struct nc_ip asker;
};

/* tapped_packets, a ring. Each record has room for the largest payload. */
struct nc_tapped_packet {
	__u64 payload_bytes;
	struct nc_hdr hdr;
	__u8 payload[];
};

/* node: one entry. */
struct nc_node_state {
	__u32 layout_version; /* first in every layout */
	__u16 udp_port;
	__u8 generic;
	__u8 chunk_packets;
	__u64 repair_packets_per_s;  /* for each child, beyond its share of the ODATA */
	__u64 daemon_alive_until_ns; /* after this, XDP hands the daemon nothing */
};

/* What is fixed when the programs are loaded. */
struct nc_datapath_settings {
	__u64 aggregation_ns; /* T_agg */
	__u32 chunk_packets;  /* of one cache slot */
	__u32 payload_bytes;  /* of one stored packet */
	__u32 admission_parameter;
	__u32 rated_ports; /* the ports below this number may have a virtual queue */
	__u32 max_groups;
	__u32 stripes; /* group_nacks' shards, a power of two; not the stripes of a transfer */
	__be16 udp_port;
	__u8 generic;
	__u8 admission;
	__u8 partial_hits;
	__u8 repair_fill;
	__u8 ask_gaps;
	__u8 has_store;
};

/* XDP writes this over a NACK and hands it to the daemon through AF_XDP, or in gap_jobs. */
struct nc_repair_job {
	__u64 reserved;
	struct nc_chunk_key key;
	__u64 serve;  /* packets to send the child from the cache */
	__u64 ask;    /* packets to ask the parent for */
	__u64 ask_ns; /* when T_agg ends, or 0 to ask at once */
	__u32 slot;
	__u32 flags; /* of the NACK */
};

/*
 * The stripe whose parent is to be asked; or NC_STRIPES for the group's own, which can get any
 * packet. Two siblings may each feed the other, so neither may be asked for both stripes.
 */
static inline __u32 nc_job_stripe(const struct nc_repair_job *job)
{
	return job->flags & NC_F_BYPASS ? NC_STRIPES : nc_only_stripe(job->key.chunk, job->ask);
}

#endif
