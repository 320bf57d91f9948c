/* An I/O driver without hardware: each input shows the output that has the same address.
 *
 *   cc -shared -fPIC -I plugins/sdk/include plugins/examples/loopback.c -o loopback.so
 */
#include <stdlib.h>
#include <string.h>

#include "bumpless_plugin.h"

typedef struct {
    const bumpless_driver_host *host;
    size_t count;
    /* For each input the output that it shows. An output is its own source. */
    size_t source[];
} loopback;

static size_t find_output(const bumpless_driver_config *config, const char *address) {
    size_t at = 0;
    while (at < config->point_count &&
           !(config->points[at].is_output && strcmp(config->points[at].address, address) == 0)) {
        at++;
    }
    return at;
}

static void *create(const bumpless_driver_config *config) {
    loopback *self = malloc(sizeof *self + config->point_count * sizeof self->source[0]);
    if (self == NULL) return NULL;
    bool is_sound = config->setting_count == 0;
    for (size_t at = 0; at < config->setting_count; at++) {
        config->problem(config->context, BUMPLESS_ABOUT_SETTING, at, "there are no settings",
                        "remove it");
    }
    self->count = config->point_count;
    for (size_t at = 0; at < self->count; at++) {
        self->source[at] = find_output(config, config->points[at].address);
        if (self->source[at] == self->count) {
            config->problem(config->context, BUMPLESS_ABOUT_POINT, at, "no output has its address",
                            "add one");
            is_sound = false;
        }
    }
    /* It reports only when an output changes. */
    config->describe(config->context, "loopback", 0);
    if (is_sound) return self;
    free(self);
    return NULL;
}

/* A driver for a real device would only wake its own thread here. */
static bumpless_result exchange(void *instance) {
    const loopback *self = instance;
    const bumpless_driver_host *host = self->host;
    for (size_t at = 0; at < self->count; at++) {
        if (self->source[at] == at) {
            host->set_good(host->context, at, true);
        } else {
            host->set_input(host->context, at, host->output(host->context, self->source[at]));
        }
    }
    host->report(host->context, true, "no hardware");
    return BUMPLESS_OK;
}

static bumpless_result start(void *instance, const bumpless_driver_host *host) {
    ((loopback *)instance)->host = host;
    return exchange(instance);
}

static bumpless_result stop(void *instance, uint32_t limit_ms) {
    (void)limit_ms;
    return exchange(instance);
}

static const void *extension(const char *id, uint32_t index) {
    static const bumpless_driver driver = {"loopback", create, start, exchange, stop, free};
    return strcmp(id, BUMPLESS_EXT_DRIVER) == 0 && index == 0 ? &driver : NULL;
}

const bumpless_plugin *bumpless_plugin_entry(void) {
    static const bumpless_plugin plugin = {BUMPLESS_ABI_VERSION, "loopback", "1.0", extension};
    return &plugin;
}
