/* An I/O driver. A point's address is the place of a number in a file, counted from 0. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bumpless_plugin.h"
#include "sleeper.h"

#define MAX_NUMBERS 64

typedef struct {
    const bumpless_driver_host *host;
    sleeper thread;
    char path[4096];
    unsigned poll_ms;
    size_t count;
    /* By point. */
    unsigned places[];
} textfile;

static void *create(const bumpless_driver_config *config) {
    textfile *self = calloc(1, sizeof *self + config->point_count * sizeof self->places[0]);
    if (self == NULL) return NULL;
    bool is_sound = true;
    self->poll_ms = 100;
    for (size_t at = 0; at < config->setting_count; at++) {
        const char *key = config->settings[at].key, *value = config->settings[at].value;
        int end = 0;
        if (strcmp(key, "path") == 0 && strlen(value) < sizeof self->path) {
            strcpy(self->path, value);
        } else if (strcmp(key, "poll") != 0 || sscanf(value, "T#%6ums%n", &self->poll_ms, &end) != 1 ||
                   end == 0 || value[end] != '\0' || self->poll_ms < 1 || self->poll_ms > 999999) {
            config->problem(config->context, BUMPLESS_ABOUT_SETTING, at, "this is no valid setting",
                            "give a path, and a poll such as T#100ms");
            is_sound = false;
        }
    }
    if (self->path[0] == '\0') {
        config->problem(config->context, BUMPLESS_ABOUT_DRIVER, 0, "the path is missing",
                        "add the setting path");
        is_sound = false;
    }
    self->count = config->point_count;
    for (size_t at = 0; at < self->count; at++) {
        const bumpless_point *point = &config->points[at];
        char surplus;
        if (point->is_output || strcmp(point->type_name, "LREAL") != 0 ||
            sscanf(point->address, "%2u%c", &self->places[at], &surplus) != 1 ||
            self->places[at] >= MAX_NUMBERS) {
            config->problem(config->context, BUMPLESS_ABOUT_POINT, at, "the file has no such point",
                            "make it an input with raw: \"LREAL\", and a number as its address");
            is_sound = false;
        }
    }
    config->describe(config->context, self->path, self->poll_ms + 5000);
    if (is_sound) return self;
    free(self);
    return NULL;
}

static int64_t exchange(void *instance) {
    const textfile *self = instance;
    const bumpless_driver_host *host = self->host;
    uint64_t bits[MAX_NUMBERS] = {0};
    size_t found = 0;
    FILE *file = fopen(self->path, "r");
    bool is_open = file != NULL;
    if (is_open) {
        double number;
        while (found < MAX_NUMBERS && fscanf(file, "%lf", &number) == 1) {
            memcpy(&bits[found++], &number, sizeof number);
        }
        fclose(file);
    }
    for (size_t at = 0; at < self->count; at++) {
        if (self->places[at] < found) {
            host->set_input(host->context, at, bits[self->places[at]]);
        } else {
            host->set_good(host->context, at, false);
        }
    }
    host->report(host->context, is_open, is_open ? self->path : "the file cannot be opened");
    return (int64_t)self->poll_ms * 1000000;
}

static bumpless_result start(void *instance, const bumpless_driver_host *host) {
    textfile *self = instance;
    self->host = host;
    return sleeper_start(&self->thread, exchange, self) ? BUMPLESS_OK : BUMPLESS_FAILED;
}

/* It has no outputs. A driver with some would wake its thread here, and write them in stop. */
static bumpless_result outputs_changed(void *instance) {
    (void)instance;
    return BUMPLESS_OK;
}

static bumpless_result stop(void *instance, uint32_t limit_ms) {
    (void)limit_ms;
    sleeper_stop(&((textfile *)instance)->thread);
    return BUMPLESS_OK;
}

const bumpless_driver textfile_driver = {"textfile", create, start, outputs_changed, stop, free};
