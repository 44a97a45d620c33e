/* Carries the frames that have to wait, on a thread for each CPU. One thread has all of a
 * direction. */
#ifndef NC_LAB_RELAY_H
#define NC_LAB_RELAY_H

#include <bpf/libbpf.h>

#include "nearcast/link.h"
#include "util/error.h"

/* Declared again outside a system header, so that static analysis sees that it may free. */
void bpf_object__destroy_skeleton(struct bpf_object_skeleton *s);

#include "link.skel.h"

unsigned int relay_count(void);

/* Sends each frame when it is due. Logs "ready" once it serves, and returns only on failure. */
int relay_run(const struct link_bpf *bpf, struct link_direction *directions,
	      struct nc_error *error);

#endif
