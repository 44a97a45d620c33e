/* The NAME requests that change nothing. */
#ifndef NC_CONTENT_NAME_QUERIES_H
#define NC_CONTENT_NAME_QUERIES_H

#include "content/name_exchange.h"

void nc_name_query_look_up(struct nc_name_exchange *exchange);

/* Answers with a page of names, and how many nodes pin each. */
void nc_name_query_list(struct nc_name_exchange *exchange);

#endif
