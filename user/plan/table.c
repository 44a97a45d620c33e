#include "plan/table.h"

#include <csv.h>
#include <ctype.h>
#include <errno.h>
#include <string.h>

#include "plan/memory.h"
#include "util/text.h"

#define MAX_CELL_BYTES	4096
#define IGNORED		(-1)
#define MAX_TITLE_LINES 10
#define REMOVE_TITLE	"remove it, or start each of its lines with #"

struct table_reader {
	const struct nc_table_form *form;
	void *context;
	struct nc_error *error;
	int err;
	bool spaced; /* separated by runs of spaces */
	struct nc_row row;
	char (*cells)[MAX_CELL_BYTES + 1];
	int count;
	int width; /* of the first row; 0 before it */
	bool has_header;
	unsigned long rows;	       /* taken, with a header but without blank ones */
	const char *line, *first_line; /* the one being read, and that of the first row */
	unsigned long first_number;
	int column_of[NC_TABLE_MAX_COLUMNS];
};

/* The first of tab, ';', '|' and ',' that stands outside quotes in @line, or else a space. */
static char find_separator(const char *line)
{
	static const char separators[] = "\t;|, ";
	const char *best = strchr(separators, ' '), *found;
	bool quoted = false;

	line += strspn(line, " \t");
	for (; *line && (quoted || *line != '\n'); line++) {
		quoted ^= *line == '"';
		found = quoted ? NULL : strchr(separators, *line);
		/* A tab that only pads a cell separates nothing. */
		if (found && *line == '\t' &&
		    (strchr(",;|", line[-1]) || strchr(",;|\n", line[strspn(line, " \t")])))
			continue;
		if (found && found < best)
			best = found;
	}
	return *best;
}

/* Letter case, spaces and punctuation make no difference: "Content ID" is "contentid". */
static int find_column(const struct nc_table_form *form, const char *title, size_t bytes)
{
	char wanted[MAX_CELL_BYTES + 3] = "|", names[256];
	size_t used = 1;

	for (size_t i = 0; i < MIN(bytes, MAX_CELL_BYTES); i++) {
		if (isalnum((unsigned char)title[i]))
			wanted[used++] = tolower(title[i]);
	}
	wanted[used] = '|';
	for (int column = 0; form->columns[column]; column++) {
		snprintf(names, sizeof(names), "|%s|", form->columns[column]);
		if (strstr(names, wanted))
			return column;
	}
	return IGNORED;
}

/* How many of the cells in @line are the names of columns. */
static int count_column_names(const struct nc_table_form *form, const char *line)
{
	const char ends[] = { find_separator(line), '\n', '\0' };
	int names = 0;

	for (size_t bytes;; line += bytes + 1) {
		bytes = strcspn(line, ends);
		names += find_column(form, line, bytes) != IGNORED;
		if (line[bytes] != *ends)
			return names;
	}
}

/* It may be a misspelling of one that matters. */
static void warn_of_column(const struct nc_row *row, const char *title)
{
	char path[256], shown[80];

	fprintf(stderr, "nearcast: %s:%lu: ignoring the column '%s'\n",
		nc_printable(path, sizeof(path), row->path), row->line,
		nc_printable(shown, sizeof(shown), title));
}

/* Returns 1 if the first row is a header, 0 if it is data, or an error. */
static int lay_out(struct table_reader *reading)
{
	const struct nc_row *row = &reading->row;
	int known = 0, columns = 0;
	bool numbers = false;
	uint64_t seen = 0;
	double number;

	reading->width = reading->count;
	for (int i = 0; i < reading->count; i++) {
		reading->column_of[i] =
			find_column(reading->form, reading->cells[i], strlen(reading->cells[i]));
		known += reading->column_of[i] != IGNORED;
		numbers |= nc_text_number(reading->cells[i], &number);
	}
	/* One match among several cells is more likely a host that is called "user". */
	if (!numbers && known >= MIN(reading->count, 2)) {
		for (int i = 0; i < reading->count; i++) {
			if (reading->column_of[i] == IGNORED) {
				warn_of_column(row, reading->cells[i]);
				continue;
			}
			if (seen & 1ULL << reading->column_of[i])
				return nc_fail_at(reading->error, row->path, row->line,
						  "column '%s' means the same as an earlier one",
						  reading->cells[i]);
			seen |= 1ULL << reading->column_of[i];
		}
		reading->has_header = true;
		return 1;
	}
	while (reading->form->columns[columns])
		columns++;
	if (reading->count > columns)
		return nc_fail_at(reading->error, row->path, row->line,
				  "%d columns need a header row that names them", reading->count);
	for (int i = 0; i < reading->count; i++)
		reading->column_of[i] = reading->form->first_column[reading->count - 1] + i;
	return 0;
}

/* A spreadsheet would run such a cell, unless an apostrophe stands before it. */
static bool looks_like_formula(const char *text)
{
	text += strspn(text, "'");
	return *text && strchr("=+-@", *text);
}

/* In a list of names, a title and a header are valid as names too, so this is no error. */
static void warn_of_title(const struct table_reader *reading)
{
	char path[256];

	if (reading->rows != 1 || reading->width != 1 || reading->has_header ||
	    !count_column_names(reading->form, reading->line))
		return;
	fprintf(stderr,
		"nearcast: %s:%lu: taking this line and the next row as data; if it is a title, %s\n",
		nc_printable(path, sizeof(path), reading->row.path), reading->first_number,
		REMOVE_TITLE);
}

static int take_row(struct table_reader *reading)
{
	struct nc_row *row = &reading->row;
	int filled = reading->count, header;

	while (filled && !*reading->cells[filled - 1])
		filled--;
	if (!filled)
		return 0;
	warn_of_title(reading);
	reading->rows++;
	if (!reading->width) {
		reading->count = filled;
		header = lay_out(reading);
		if (header)
			return MIN(header, 0);
	}
	if (filled > reading->width)
		return nc_fail_at(reading->error, row->path, row->line,
				  "%d cells, where the first row has %d", filled, reading->width);
	for (int column = 0; reading->form->columns[column]; column++)
		row->cells[column] = "";
	for (int i = 0; i < filled; i++) {
		const char *cell = reading->cells[i];

		if (reading->column_of[i] != IGNORED)
			row->cells[reading->column_of[i]] =
				cell + (*cell == '\'' && looks_like_formula(cell));
	}
	return reading->form->on_row(reading->context, row, reading->error);
}

static void on_cell(void *text, size_t bytes, void *context)
{
	struct table_reader *reading = context;

	if (reading->err || (reading->spaced && !bytes))
		return;
	if (bytes > MAX_CELL_BYTES || reading->count == NC_TABLE_MAX_COLUMNS)
		reading->err = nc_fail_at(reading->error, reading->row.path, reading->row.line,
					  "a row has at most %d cells, of %d bytes each",
					  NC_TABLE_MAX_COLUMNS, MAX_CELL_BYTES);
	else
		*(char *)mempcpy(reading->cells[reading->count++], text ?: "", bytes) = '\0';
}

static void on_row_end(int terminator UNUSED, void *context)
{
	struct table_reader *reading = context;

	reading->err = reading->err ?: take_row(reading);
	reading->count = 0;
}

static int parse(struct table_reader *reading, struct csv_parser *parser, const char *line)
{
	bool good = true;
	char separator = 0;

	/* libcsv counts no lines, so it is given one at a time. */
	for (size_t bytes; *line && good && !reading->err; line += bytes) {
		char first = line[strspn(line, " \t")];

		bytes = strcspn(line, "\n");
		bytes += line[bytes] == '\n';
		reading->row.line++;
		reading->line = line;
		if (!reading->rows) {
			reading->first_line = line;
			reading->first_number = reading->row.line;
		}
		if (!separator && (first == '\n' || first == '#'))
			continue;
		if (!separator) {
			bool declared = !strncasecmp(line, "sep=", 4) && bytes == 6; /* by Excel */

			separator = declared ? line[4] : find_separator(line);
			csv_set_delim(parser, separator);
			reading->spaced = separator == ' ';
			reading->row.decimal_comma = separator != ',';
			if (declared)
				continue;
		}
		/* Under a title, each row would otherwise be read as one long name. */
		if (reading->spaced && reading->width == 1 && find_separator(line) != ' ')
			return nc_fail_at(
				reading->error, reading->row.path, reading->row.line,
				"several cells, where the first row has one; quote a name that has a separator");
		good = csv_parse(parser, line, bytes, on_cell, on_row_end, reading) == bytes;
	}
	good = good && !csv_fini(parser, on_cell, on_row_end, reading);
	if (good || reading->err)
		return reading->err;
	return nc_fail_at(reading->error, reading->row.path, reading->row.line,
			  "a quote is misplaced or never closed");
}

/* The number of a line soon after the first row, and not before the faulty one, that is a header.
 */
static unsigned long find_later_header(const struct table_reader *reading)
{
	const char *line = reading->first_line;

	/* Words with spaces between them may be a title though they name columns: "Client URL log".
	 */
	if (reading->has_header && !reading->spaced)
		return 0;
	for (unsigned long below = 1; below <= MAX_TITLE_LINES; below++) {
		line = strchr(line, '\n');
		if (!line)
			break;
		line++;
		if (line >= reading->line && count_column_names(reading->form, line) >= 2 &&
		    !(reading->has_header && find_separator(line) == ' '))
			return reading->first_number + below;
	}
	return 0;
}

/*
 * A title is taken for the first row, and then fails as whatever its words make of it, or makes the
 * next row fail. This names it as the cause.
 */
static int explain_title(const struct table_reader *reading)
{
	unsigned long header = find_later_header(reading);
	const struct nc_error fault = *reading->error;
	bool suspect;

	if (header)
		return nc_fail_at(reading->error, reading->row.path, reading->first_number,
				  "a title stands above the header row on line %lu; " REMOVE_TITLE,
				  header);
	if (reading->line == reading->first_line)
		suspect = reading->spaced || !isdigit((unsigned char)*reading->line);
	else
		suspect = reading->width == 1 && reading->rows <= MAX_TITLE_LINES;
	if (!suspect || reading->has_header)
		return -EINVAL;
	return nc_fail(reading->error, EINVAL, "%s; if line %lu is a title, " REMOVE_TITLE,
		       fault.text, reading->first_number);
}

int nc_table_read(const char *path, const struct nc_table_form *form, void *context,
		  struct nc_error *error)
{
	struct table_reader reading = { form, context, error, .row.path = path };
	struct csv_parser parser;
	struct nc_text text;
	int err = nc_text_read(&text, path, form->max_bytes, error);

	if (!err) {
		nc_text_plain_spaces(&text);
		NC_NEW(reading.cells, NC_TABLE_MAX_COLUMNS);
		csv_init(&parser, CSV_STRICT | CSV_STRICT_FINI);
		csv_set_blk_size(&parser, 1 << 20);
		err = parse(&reading, &parser, text.bytes);
		if (err == -EINVAL && reading.rows)
			err = explain_title(&reading);
		csv_free(&parser);
		free(reading.cells);
	}
	free(text.bytes);
	return err;
}

int nc_row_number(const struct nc_row *row, int column, const char *what, double max, double *value,
		  struct nc_error *error)
{
	char text[64], *comma;
	bool fits = snprintf(text, sizeof(text), "%s", row->cells[column]) < (int)sizeof(text);

	comma = row->decimal_comma ? strchr(text, ',') : NULL;
	if (comma)
		*comma = '.';
	if (fits && nc_text_number(text, value) && *value <= max)
		return 0;
	return nc_fail_at(error, row->path, row->line, "%s '%s' is not a number from 0 to %g", what,
			  row->cells[column], max);
}

void nc_cell_write(FILE *out, const char *text)
{
	char guarded[MAX_CELL_BYTES + 1];

	if (looks_like_formula(text)) {
		snprintf(guarded, sizeof(guarded), "'%s", text);
		text = guarded;
	}
	if (strpbrk(text, "\",;|# \t\n"))
		csv_fwrite(out, text, strlen(text));
	else
		fputs(text, out);
}
