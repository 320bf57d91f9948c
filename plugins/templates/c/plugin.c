#include <string.h>

#include "bumpless_plugin.h"

extern const bumpless_block totalizer_block;
extern const bumpless_service ticker_service;
extern const bumpless_driver textfile_driver;

static const void *extension(const char *id, uint32_t index) {
    if (strcmp(id, BUMPLESS_EXT_BLOCK) == 0 && index == 0) return &totalizer_block;
    if (strcmp(id, BUMPLESS_EXT_SERVICE) == 0 && index == 0) return &ticker_service;
    if (strcmp(id, BUMPLESS_EXT_DRIVER) == 0 && index == 0) return &textfile_driver;
    return NULL;
}

const bumpless_plugin *bumpless_plugin_entry(void) {
    static const bumpless_plugin plugin = {BUMPLESS_ABI_VERSION, "@NAME@", "0.1.0", extension};
    return &plugin;
}
