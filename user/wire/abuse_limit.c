#include "wire/abuse_limit.h"

#include "crypto/random.h"
#include "util/allowance.h"

/* Each is about a hundredth of a core. */
static const struct nc_allowance allowances[NC_ABUSES] = {
	[NC_ABUSE_SEAL] = { .cost_ns = NC_MS, .burst = 2000 },
	[NC_ABUSE_SIGNATURE] = { .cost_ns = 40 * NC_MS, .burst = 100 },
};

void nc_abuse_limit_init(struct nc_abuse_limit *limit)
{
	for (size_t i = 0; i < ARRAY_SIZE(limit->multipliers); i++)
		limit->multipliers[i] = nc_random_id() | 1;
}

static size_t bucket_of(const struct nc_abuse_limit *limit, const struct nc_ip *ip)
{
	uint64_t sum = 0;

	for (size_t i = 0; i < ARRAY_SIZE(limit->multipliers); i++)
		sum += limit->multipliers[i] * ip->word[i];
	return sum >> (64 - __builtin_ctz(NC_ABUSE_BUCKETS));
}

bool nc_abuse_limit_is_reached(const struct nc_abuse_limit *limit, enum nc_abuse abuse,
			       const struct nc_ip *ip, uint64_t now_ns)
{
	return nc_allowance_is_spent(&allowances[abuse],
				     limit->paid_ns[abuse][bucket_of(limit, ip)], now_ns);
}

void nc_abuse_limit_count(struct nc_abuse_limit *limit, enum nc_abuse abuse, const struct nc_ip *ip,
			  uint64_t now_ns)
{
	nc_allowance_take(&allowances[abuse], &limit->paid_ns[abuse][bucket_of(limit, ip)], now_ns);
}

void nc_abuse_limit_note_pull(struct nc_abuse_limit *limit, __be64 id)
{
	limit->pulls[id % NC_ABUSE_BUCKETS] = id;
}

bool nc_abuse_limit_knows_pull(const struct nc_abuse_limit *limit, __be64 id)
{
	return id && limit->pulls[id % NC_ABUSE_BUCKETS] == id;
}
