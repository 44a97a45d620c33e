#include "plan/sim/random.h"

#include "plan/memory.h"

struct nc_random nc_random_start(uint64_t seed, enum nc_stream stream)
{
	struct nc_random random = { seed };

	random.state = nc_random_bits(&random) + stream;
	random.state = nc_random_bits(&random);
	return random;
}

void nc_dice_init(struct nc_dice *dice, double *weights, uint32_t count)
{
	uint32_t *order, light = 0, heavy = count, heaviest = 0;
	double sum = 0;

	dice->count = count;
	NC_NEW(dice->faces, count);
	NC_NEW(order, count); /* the light faces from the front, and the heavy from the back */
	for (uint32_t i = 0; i < count; i++) {
		sum += weights[i];
		heaviest = weights[i] > weights[heaviest] ? i : heaviest;
	}
	for (uint32_t i = 0; i < count; i++) {
		weights[i] = weights[i] / sum * count;
		order[weights[i] < 1 ? light++ : --heavy] = i;
		/* For the faces that rounding leaves without a partner. */
		dice->faces[i].alias = weights[i] > 0 ? i : heaviest;
	}
	while (light && heavy < count) {
		uint32_t taker = order[--light], giver = order[heavy];

		dice->faces[taker] = (struct nc_face){ MAX(weights[taker], 0) * 0x1p32, giver };
		weights[giver] -= 1 - weights[taker];
		if (weights[giver] < 1) {
			heavy++;
			order[light++] = giver;
		}
	}
	free(order);
}
