/* Tells a disk image from other files, by its content alone. */
#ifndef NC_FORMAT_IMAGE_H
#define NC_FORMAT_IMAGE_H

#include "format/cut.h"

/* Sets @file's `image` from its first bytes. Returns 0, or what reading failed with. */
int nc_image_detect(struct nc_cut_file *file);

#endif
