/* A function block with whatever flaw a test gives it as FLAW. */
#define _POSIX_C_SOURCE 200809L
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "bumpless_plugin.h"

#ifndef FLAW
#define FLAW
#endif
#ifndef VERSION
#define VERSION 1
#endif
#ifndef SUM_TYPE
#define SUM_TYPE "UDINT"
#endif

typedef struct {
    uint32_t in;
    uint32_t sum, version, calls;
    bool flag;
    uint32_t ever;
} flawed;

void *volatile sink;
volatile uint32_t hidden;
_Thread_local uint32_t thread_calls;
pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

/* It runs when a thread that has called remember_thread ends. */
static void at_thread_exit(void *value) { hidden = value != NULL; }

void remember_thread(void) {
    pthread_key_t key;
    if (thread_calls++ == 0 && pthread_key_create(&key, at_thread_exit) == 0) {
        pthread_setspecific(key, &lock);
    }
}

static const bumpless_variable variables[] = {
    {"IN", BUMPLESS_INPUT, "UDINT", 0, offsetof(flawed, in), "1"},
    {"Sum", BUMPLESS_OUTPUT, SUM_TYPE, 0, offsetof(flawed, sum), NULL},
    {"Version", BUMPLESS_OUTPUT, "UDINT", 0, offsetof(flawed, version), NULL},
    {"Calls", BUMPLESS_OUTPUT, "UDINT", 0, offsetof(flawed, calls), NULL},
    {"Flag", BUMPLESS_STATE, "BOOL", 0, offsetof(flawed, flag), NULL},
    {"Ever", BUMPLESS_RETAINED, "UDINT", 0, offsetof(flawed, ever), NULL},
};
static const bumpless_event_input inputs[] = {{"REQ", "IN", 1, 0, 100000}};
static const bumpless_event_output outputs[] = {{"CNF", "Sum, Version, Calls", false}, {"NEVER", NULL, false}};

static bumpless_result run(void *state, uint32_t event, bumpless_call *call) {
    flawed *self = state;
    self->sum += self->in;
    self->ever++;
    self->version = VERSION;
    call->emit = 1u << event;
    FLAW;
    return BUMPLESS_OK;
}

static const void *extension(const char *id, uint32_t index) {
    static const bumpless_block block = {
        {"Flawed", sizeof(flawed), BUMPLESS_LIST(variables), BUMPLESS_LIST(inputs), BUMPLESS_LIST(outputs)},
        run,
    };
    return strcmp(id, BUMPLESS_EXT_BLOCK) == 0 && index == 0 ? &block : NULL;
}

const bumpless_plugin *bumpless_plugin_entry(void) {
    static const bumpless_plugin plugin = {BUMPLESS_ABI_VERSION, "flawed", "1", extension};
    return &plugin;
}
