#include "node/privileges.h"

#include <sys/capability.h>
#include <sys/prctl.h>

static bool keep_only(const cap_value_t *wanted, size_t count)
{
	cap_t before = cap_get_proc(), after = cap_init();
	bool good = before && after && !prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);

	for (size_t i = 0; good && i < count; i++) {
		cap_flag_value_t held = CAP_CLEAR;

		cap_get_flag(before, wanted[i], CAP_PERMITTED, &held);
		good = !cap_set_flag(after, CAP_PERMITTED, 1, &wanted[i], held) &&
		       !cap_set_flag(after, CAP_EFFECTIVE, 1, &wanted[i], held);
	}
	good = good && !cap_set_proc(after);
	cap_free(before);
	cap_free(after);
	return good;
}

int nc_privileges_drop(struct nc_error *error)
{
	static const cap_value_t kept[] = { CAP_BPF, CAP_NET_ADMIN, CAP_NET_RAW, CAP_IPC_LOCK };

	return keep_only(kept, ARRAY_SIZE(kept)) ? 0
						 : nc_fail_errno(error, "cannot drop privileges");
}

bool nc_privileges_drop_all(void)
{
	return keep_only(NULL, 0);
}
