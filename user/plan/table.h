/* CSV files, with any of the usual separators, and with or without a header row. */
#ifndef NC_PLAN_TABLE_H
#define NC_PLAN_TABLE_H

#include "plan/files.h"

#define NC_TABLE_MAX_COLUMNS 64

struct nc_row {
	const char *path;
	unsigned long line;
	const char *cells[NC_TABLE_MAX_COLUMNS]; /* by the form's columns; "" if there is none */
	bool decimal_comma;
};

struct nc_table_form {
	/* Each column's names, as "time|timestamp". Ends with NULL. */
	const char *const *columns;
	/* For a file without a header: [N - 1] is the form's column that the first of N holds. */
	const unsigned char *first_column;
	size_t max_bytes;
	int (*on_row)(void *context, const struct nc_row *row, struct nc_error *error);
};

int nc_table_read(const char *path, const struct nc_table_form *form, void *context,
		  struct nc_error *error);

/* Reads a cell as a number from 0 to @max. @what names it in the message. */
int nc_row_number(const struct nc_row *row, int column, const char *what, double max, double *value,
		  struct nc_error *error);

/* Writes a cell that nc_table_read() reads back as @text. */
void nc_cell_write(FILE *out, const char *text);

#endif
