/* A service block. It has a thread of its own, and may wait. */
#include <stdlib.h>

#include "bumpless_plugin.h"
#include "sleeper.h"

typedef struct {
    int64_t period;
    uint64_t ticks;
} ticker;

typedef struct {
    const bumpless_service_host *host;
    sleeper thread;
    ticker own;
    bool has_slept;
} running;

static const bumpless_variable variables[] = {
    {"period", BUMPLESS_INPUT, "TIME", 0, offsetof(ticker, period), "T#1s"},
    {"ticks", BUMPLESS_OUTPUT, "ULINT", 0, offsetof(ticker, ticks), NULL},
};

enum { CNF, TICK };

static const bumpless_event_input inputs[] = {{"SET", "period", 1 << CNF, 0, 0}};
static const bumpless_event_output outputs[] = {
    {"CNF", NULL, .is_spontaneous = false},
    {"TICK", "ticks", .is_spontaneous = true},
};

static int64_t tick(void *instance) {
    running *self = instance;
    if (self->has_slept) {
        self->own.ticks++;
        self->host->emit(self->host->context, TICK, &self->own);
    }
    self->has_slept = true;
    return self->own.period > 1000000 ? self->own.period : 1000000;
}

static void *open_service(const void *state, const bumpless_service_host *host) {
    running *self = malloc(sizeof *self);
    if (self != NULL) {
        *self = (running){.host = host, .own = *(const ticker *)state};
        if (sleeper_start(&self->thread, tick, self)) return self;
    }
    host->fail(host->context, "there is no memory or no thread");
    free(self);
    return NULL;
}

static bumpless_result request(void *instance, uint32_t event, const void *state) {
    (void)event;
    running *self = instance;
    pthread_mutex_lock(&self->thread.lock);
    self->own.period = ((const ticker *)state)->period;
    self->host->emit(self->host->context, CNF, &self->own);
    pthread_mutex_unlock(&self->thread.lock);
    return BUMPLESS_OK;
}

static void close_service(void *instance) {
    sleeper_stop(&((running *)instance)->thread);
    free(instance);
}

const bumpless_service ticker_service = {
    {"Ticker", sizeof(ticker), BUMPLESS_LIST(variables), BUMPLESS_LIST(inputs),
     BUMPLESS_LIST(outputs)},
    open_service,
    request,
    close_service,
};
