/* Seeded random numbers, the same on every machine. */
#ifndef NC_PLAN_SIM_RANDOM_H
#define NC_PLAN_SIM_RANDOM_H

#include "util/base.h"

struct nc_random {
	uint64_t state;
};

/* Picks among weighted outcomes in constant time, by the alias method. The owner frees @faces. */
struct nc_dice {
	struct nc_face {
		uint32_t threshold, alias;
	} * faces;
	uint32_t count;
};

/* SplitMix64. */
static inline uint64_t nc_random_bits(struct nc_random *random)
{
	uint64_t bits = random->state += 0x9e3779b97f4a7c15;

	bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
	bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
	return bits ^ bits >> 31;
}

/* Uniform in [0, 1). */
static inline double nc_random_draw(struct nc_random *random)
{
	return (int64_t)(nc_random_bits(random) >> 11) * 0x1p-53;
}

/* Each purpose has a stream, so that a change of policy leaves the requests as they were. */
enum nc_stream {
	NC_STREAM_SOURCES,
	NC_STREAM_REQUESTS,
	NC_STREAM_TIMES,
	NC_STREAM_POLICIES
};

struct nc_random nc_random_start(uint64_t seed, enum nc_stream stream);

/* Uses up @weights, of which one at least is above 0. */
void nc_dice_init(struct nc_dice *dice, double *weights, uint32_t count);

static inline uint32_t nc_dice_roll(const struct nc_dice *dice, struct nc_random *random)
{
	uint32_t face = nc_random_draw(random) * dice->count;

	return (uint32_t)nc_random_bits(random) < dice->faces[face].threshold
		       ? face
		       : dice->faces[face].alias;
}

#endif
