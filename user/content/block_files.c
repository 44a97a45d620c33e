#include "content/block_files.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define SPARE_BYTES  (256ULL << 20) /* or a twentieth of the file system, if that is less */
#define FOLDER_CHARS (sizeof("blocks/xx/") - 1)
#define ID_CHARS     (2UL * NC_HASH_BYTES)

struct block_path {
	char text[FOLDER_CHARS + ID_CHARS + sizeof(".4294967295.secret")];
};

struct found {
	struct nc_block_file file;
	struct timespec written;
};

struct finds {
	struct found *items;
	size_t count, room;
};

static struct block_path path_of(const struct nc_block_file *file)
{
	struct nc_block_text hex = nc_block_format(&file->ref.id);
	struct block_path path;
	int end = snprintf(path.text, sizeof(path.text), "blocks/%.2s/%s", hex.text, hex.text);

	if (file->encoding != NC_ENCODING_PLAIN)
		snprintf(path.text + end, sizeof(path.text) - end, ".%u.%s", ntohl(file->ref.bytes),
			 file->encoding == NC_ENCODING_ZSTD ? "zst" : "secret");
	return path;
}

/* Takes only a name that path_of() would give, in the folder that it would give. */
static bool parse_name(struct nc_block_file *file, const char *folder, const char *name)
{
	struct nc_block_text hex = {};
	char *end;

	*file = (struct nc_block_file){};
	memcpy(hex.text, name, strnlen(name, ID_CHARS));
	if (!nc_block_parse(&file->ref.id, hex.text))
		return false;
	if (name[ID_CHARS]) {
		file->ref.bytes = htonl(strtoul(name + ID_CHARS + 1, &end, 10));
		file->encoding = strcmp(end, ".zst") ? NC_ENCODING_SECRET : NC_ENCODING_ZSTD;
	}
	return !strncmp(path_of(file).text, folder, strlen(folder)) &&
	       !strcmp(path_of(file).text + FOLDER_CHARS, name);
}

/* Sets the sizes. A kept segment is of use only while its transfer runs. */
static bool can_be_block(struct nc_block_file *file, off_t bytes)
{
	if (bytes <= 0 || bytes > NC_STORED_BYTES || nc_block_is_segment(&file->ref.id))
		return false;
	file->stored_bytes = bytes;
	if (file->encoding == NC_ENCODING_PLAIN)
		file->ref.bytes = htonl(bytes);
	return nc_block_file_is_possible(file);
}

/* Returns false without memory. */
static bool find_blocks(DIR *folder, const char *path, struct finds *finds)
{
	for (struct dirent *item; (item = readdir(folder));) {
		struct found found;
		struct stat status;

		if (!parse_name(&found.file, path, item->d_name) ||
		    fstatat(dirfd(folder), item->d_name, &status, 0))
			continue;
		if (!can_be_block(&found.file, status.st_size)) {
			unlinkat(dirfd(folder), item->d_name, 0);
			continue;
		}
		if (finds->count == finds->room) {
			struct found *items =
				reallocarray(finds->items, 2 * finds->room, sizeof(found));

			if (!items)
				return false;
			*finds = (struct finds){ items, finds->count, 2 * finds->room };
		}
		found.written = status.st_mtim;
		finds->items[finds->count++] = found;
	}
	return true;
}

static int compare_ages(const void *first, const void *second)
{
	const struct timespec *a = &((const struct found *)first)->written;
	const struct timespec *b = &((const struct found *)second)->written;

	if (a->tv_sec != b->tv_sec)
		return a->tv_sec < b->tv_sec ? -1 : 1;
	return (a->tv_nsec > b->tv_nsec) - (a->tv_nsec < b->tv_nsec);
}

int nc_block_files_list(const struct nc_disk *disk, struct nc_block_file **files, size_t *count,
			struct nc_error *error)
{
	struct finds finds = { calloc(1024, sizeof(struct found)), 0, 1024 };
	bool good = finds.items;

	for (unsigned int first = 0; good && first < 256; first++) {
		struct block_path path;
		DIR *folder;

		snprintf(path.text, sizeof(path.text), "blocks/%02x", first);
		folder = nc_disk_open_folder(disk, path.text);
		good = folder ? find_blocks(folder, path.text, &finds) : errno == ENOENT;
		if (folder)
			closedir(folder);
	}
	*files = good ? calloc(finds.count + 1, sizeof(**files)) : NULL;
	*count = *files ? finds.count : 0;
	if (*files)
		qsort(finds.items, finds.count, sizeof(*finds.items), compare_ages);
	for (size_t i = 0; i < *count; i++)
		(*files)[i] = finds.items[i].file;
	free(finds.items);
	return *files ? 0 : nc_fail_errno(error, "store_dir: cannot list %s/blocks", disk->path);
}

int nc_block_file_write(const struct nc_disk *disk, const struct nc_block_file *file,
			const void *data, enum nc_disk_write kind)
{
	struct statvfs room;

	if (kind != NC_WRITE_PINNED && !fstatvfs(disk->folder, &room) && room.f_blocks &&
	    room.f_bavail * room.f_frsize <
		    file->stored_bytes + MIN(room.f_blocks * room.f_frsize / 20, SPARE_BYTES))
		return ENOSPC;
	return nc_disk_write_file(disk, path_of(file).text, data, file->stored_bytes, kind);
}

static int read_part(const struct nc_disk *disk, const struct nc_block_file *file, size_t offset,
		     void *data, size_t bytes)
{
	ssize_t found = nc_disk_read_file(disk->folder, path_of(file).text, offset, data, bytes);

	return found < 0 ? -found : (size_t)found == bytes ? 0 : EBADMSG;
}

int nc_block_file_read(const struct nc_disk *disk, const struct nc_block_file *file, void *data)
{
	return read_part(disk, file, 0, data, file->stored_bytes);
}

/* @buffer has twice the block's size: the plain bytes go first, and the frame after them. */
static int read_zstd(const struct nc_disk *disk, const struct nc_block_ref *ref, uint8_t *buffer)
{
	struct nc_block_file file = { *ref, .encoding = NC_ENCODING_ZSTD };
	struct nc_record record = { buffer + ntohl(ref->bytes), .encoding = NC_ENCODING_ZSTD };
	ssize_t found = nc_disk_read_file(disk->folder, path_of(&file).text, 0, record.data,
					  ntohl(ref->bytes));

	if (found < 0)
		return -found;
	record.bytes = found;
	return -nc_record_decode(NULL, &record, ref, buffer, &(struct nc_error){});
}

int nc_block_file_read_plain(const struct nc_disk *disk, const struct nc_block_ref *ref,
			     size_t offset, void *data, size_t bytes)
{
	struct nc_block_file file = nc_plain_file(ref);
	uint8_t *buffer;
	int err;

	if (file.stored_bytes > NC_BLOCK_BYTES || offset + bytes > file.stored_bytes)
		return EBADMSG;
	err = read_part(disk, &file, offset, data, bytes);
	if (err != ENOENT || !file.stored_bytes)
		return err;
	buffer = malloc(2UL * file.stored_bytes);
	err = buffer ? read_zstd(disk, ref, buffer) : ENOMEM;
	if (!err)
		memcpy(data, buffer + offset, bytes);
	free(buffer);
	return err;
}

void nc_block_file_delete(const struct nc_disk *disk, const struct nc_block_file *file)
{
	unlinkat(disk->folder, path_of(file).text, 0);
}
