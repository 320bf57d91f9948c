/* A plugin that misbehaves on demand. */
#define _POSIX_C_SOURCE 200809L
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "bumpless_plugin.h"

#ifndef VERSION
#define VERSION 1
#endif

enum { SEGFAULT = 1, HANG, UNDECLARED, SLOW };

static void nap(void) { nanosleep(&(struct timespec){.tv_nsec = 2000000}, NULL); }

static void misbehave(uint64_t how) {
    if (how == SEGFAULT) raise(SIGSEGV);
    while (how == HANG) nap();
}

#ifdef CRASHES_AT_LOAD
__attribute__((constructor)) static void at_load(void) { misbehave(SEGFAULT); }
#endif

/* ---- A service that counts its requests. ---- */

typedef struct {
    uint32_t how;
    uint32_t served, version;
} tally;

static const bumpless_variable variables[] = {
    {"How", BUMPLESS_INPUT, "UDINT", 0, offsetof(tally, how), NULL},
    {"Served", BUMPLESS_OUTPUT, "UDINT", 0, offsetof(tally, served), NULL},
    {"Version", BUMPLESS_OUTPUT, "UDINT", 0, offsetof(tally, version), NULL},
};
static const bumpless_event_input requests[] = {{"REQ", "How", 1, 0, 0}};
static const bumpless_event_output answers[] = {{"CNF", "Served, Version", false}, {"NEVER", NULL, false}};

static void *open_service(const void *state, const bumpless_service_host *host) {
    (void)state;
    return (void *)host;
}

static bumpless_result request(void *instance, uint32_t event, const void *state) {
    const bumpless_service_host *host = instance;
    tally own = *(const tally *)state;
    misbehave(own.how);
    if (own.how == SLOW) nap();
    own.served++;
    own.version = VERSION;
    return host->emit(host->context, own.how == UNDECLARED ? event + 1 : event, &own);
}

static void keep(void *instance) { (void)instance; }

/* ---- A driver whose point 0 counts its rounds, and whose point 1 says how to misbehave. ---- */

typedef struct {
    const bumpless_driver_host *host;
    pthread_t thread;
    atomic_bool is_ending;
} counter;

static void *create(const bumpless_driver_config *config) {
    config->describe(config->context, "", 1500);
    return calloc(1, sizeof(counter));
}

static void *count(void *instance) {
    counter *self = instance;
    const bumpless_driver_host *host = self->host;
    for (uint64_t round = host->output(host->context, 0) + 1; !self->is_ending; round++) {
        misbehave(host->output(host->context, 1));
        host->set_input(host->context, 0, round);
        host->set_good(host->context, 1, true);
        host->report(host->context, true, "counting");
        nap();
    }
    return NULL;
}

static bumpless_result start(void *instance, const bumpless_driver_host *host) {
    counter *self = instance;
    self->host = host;
    return pthread_create(&self->thread, NULL, count, self) == 0 ? BUMPLESS_OK : BUMPLESS_FAILED;
}

static bumpless_result changed(void *instance) {
    keep(instance);
    return BUMPLESS_OK;
}

static bumpless_result stop(void *instance, uint32_t limit_ms) {
    (void)limit_ms;
    counter *self = instance;
    self->is_ending = true;
    pthread_join(self->thread, NULL);
    return BUMPLESS_OK;
}

/* ---- A layer that echoes, unless the message's first byte says otherwise. ---- */

static void *open_link(const bumpless_link_config *config, const bumpless_link_host *host) {
    (void)config;
    host->event(host->context, BUMPLESS_LINK_OPENED, "");
    return (void *)host;
}

static bumpless_result echo(void *link, const uint8_t *bytes, size_t length) {
    const bumpless_link_host *host = link;
    misbehave(bytes[0]);
    host->received(host->context, bytes, length);
    return BUMPLESS_OK;
}

static const void *extension(const char *id, uint32_t index) {
    static const bumpless_service service = {
        {"Unruly", sizeof(tally), BUMPLESS_LIST(variables), BUMPLESS_LIST(requests), BUMPLESS_LIST(answers)},
        open_service, request, keep,
    };
    static const bumpless_driver driver = {"unruly", create, start, changed, stop, free};
    static const bumpless_layer layer = {"unruly", true, open_link, echo, keep};
    if (index > 0) return NULL;
    if (strcmp(id, BUMPLESS_EXT_SERVICE) == 0) return &service;
    if (strcmp(id, BUMPLESS_EXT_LAYER) == 0) return &layer;
    return strcmp(id, BUMPLESS_EXT_DRIVER) == 0 ? &driver : NULL;
}

const bumpless_plugin *bumpless_plugin_entry(void) {
    static const bumpless_plugin plugin = {BUMPLESS_ABI_VERSION, "unruly", "1", extension};
    return &plugin;
}
