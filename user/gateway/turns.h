/* Lets a few threads at a time do work that takes much memory, in the order of their asking. */
#ifndef NC_GATEWAY_TURNS_H
#define NC_GATEWAY_TURNS_H

#include <pthread.h>

#include "util/base.h"

struct nc_turns {
	pthread_mutex_t lock;
	pthread_cond_t changed;
	uint64_t asked, granted; /* counts since the start; `granted` runs ahead by those free */
};

#define NC_TURNS(at_once)                                                       \
	{                                                                       \
		PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, 0, at_once \
	}

void nc_turn_take(struct nc_turns *turns);
void nc_turn_end(struct nc_turns *turns);
bool nc_turn_is_awaited(struct nc_turns *turns);

#endif
