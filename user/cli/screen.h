/* A terminal that is redrawn whole, until the user leaves it. Elsewhere, pages follow each other.
 */
#ifndef NC_CLI_SCREEN_H
#define NC_CLI_SCREEN_H

#include "util/base.h"

/* Takes over standard output if it is a terminal, and @live. */
void nc_screen_open(bool live);
void nc_screen_close(void);

/* What does not fit is cut off. */
void nc_screen_show(char *page);

/* Returns false if the user wants to leave. A key or a change of size ends the wait early. */
bool nc_screen_wait(uint64_t ms);

#endif
