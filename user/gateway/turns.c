#include "gateway/turns.h"

void nc_turn_take(struct nc_turns *turns)
{
	pthread_mutex_lock(&turns->lock);
	for (uint64_t number = turns->asked++; number >= turns->granted;)
		pthread_cond_wait(&turns->changed, &turns->lock);
	pthread_mutex_unlock(&turns->lock);
}

void nc_turn_end(struct nc_turns *turns)
{
	pthread_mutex_lock(&turns->lock);
	turns->granted++;
	pthread_cond_broadcast(&turns->changed);
	pthread_mutex_unlock(&turns->lock);
}

bool nc_turn_is_awaited(struct nc_turns *turns)
{
	bool awaited;

	pthread_mutex_lock(&turns->lock);
	awaited = turns->asked > turns->granted;
	pthread_mutex_unlock(&turns->lock);
	return awaited;
}
