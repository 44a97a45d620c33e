/* The kinds of value that a setting can have, and how each is read and written. */
#ifndef NC_SETUP_SETTING_H
#define NC_SETUP_SETTING_H

#include "setup/config.h"

struct nc_setting;

struct nc_setting_kind {
	int (*parse)(const struct nc_setting *setting, const char *text, void *value,
		     struct nc_error *error);
	void (*print)(const struct nc_setting *setting, const void *value, FILE *out);
};

struct nc_setting {
	const char *key;
	size_t offset, bytes; /* in struct nc_config */
	bool live;	      /* SIGHUP changes it */
	const struct nc_setting_kind *kind;
	const char *initial; /* NULL leaves it zero */
	const char *help;
	uint64_t min, max;
	const char *const *choices; /* ends with NULL */
};

extern const struct nc_setting_kind nc_kind_count, nc_kind_size, nc_kind_rate, nc_kind_duration,
	nc_kind_choice, nc_kind_address, nc_kind_text, nc_kind_path, nc_kind_interfaces,
	nc_kind_fraction, nc_kind_switch, nc_kind_weights, nc_kind_port_rates, nc_kind_judgements,
	nc_kind_addresses, nc_kind_hours, nc_kind_listener;

bool nc_interfaces_have(const struct nc_interfaces *list, const char *name);

#endif
