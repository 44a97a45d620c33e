#include "gateway/files.h"

#include "gateway/file_reader.h"

#define MOST_TRIES 3 /* the name may be published again between the look-up and the reading */

static int serve_once(const struct nc_gateway_settings *settings, struct nc_exchange *exchange,
		      const struct nc_target *target, struct nc_error *error)
{
	struct nc_published_file file = { .name = target->name, .path = target->path };
	struct nc_representation content = { .type = "application/octet-stream" };
	struct nc_byte_answer selection;
	struct nc_body body;
	int err = nc_published_file_find(&file, settings, error);

	if (err)
		return err;
	content.size = file.size;
	content.version = file.root;
	selection = nc_exchange_select(exchange, &content);
	if (!nc_exchange_needs_body(exchange, &selection))
		return nc_exchange_answer(exchange, &content, &selection, NULL, error);
	return nc_file_reader_open(&body, settings, &file, &selection, error)
		       ?: nc_exchange_answer(exchange, &content, &selection, &body, error);
}

int nc_files_serve(const struct nc_gateway_settings *settings, struct nc_exchange *exchange,
		   const struct nc_target *target, struct nc_error *error)
{
	int err = -NC_STATUS_CHANGED;

	for (int i = 0; err == -NC_STATUS_CHANGED && i < MOST_TRIES; i++)
		err = serve_once(settings, exchange, target, error);
	return err;
}
