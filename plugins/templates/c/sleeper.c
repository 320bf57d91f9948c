#define _POSIX_C_SOURCE 200809L
#include "sleeper.h"

#include <time.h>

static void *run(void *argument) {
    sleeper *self = argument;
    pthread_mutex_lock(&self->lock);
    while (!self->is_ending) {
        int64_t pause = self->round(self->owner);
        struct timespec end;
        clock_gettime(CLOCK_MONOTONIC, &end);
        end.tv_sec += pause / 1000000000 + (end.tv_nsec + pause % 1000000000) / 1000000000;
        end.tv_nsec = (end.tv_nsec + pause % 1000000000) % 1000000000;
        while (!self->is_ending && pthread_cond_timedwait(&self->wake, &self->lock, &end) == 0) {
        }
    }
    pthread_mutex_unlock(&self->lock);
    return NULL;
}

bool sleeper_start(sleeper *self, int64_t (*round)(void *owner), void *owner) {
    *self = (sleeper){.lock = PTHREAD_MUTEX_INITIALIZER, .round = round, .owner = owner};
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(&self->wake, &attributes);
    pthread_condattr_destroy(&attributes);
    return pthread_create(&self->thread, NULL, run, self) == 0;
}

void sleeper_stop(sleeper *self) {
    pthread_mutex_lock(&self->lock);
    self->is_ending = true;
    pthread_cond_signal(&self->wake);
    pthread_mutex_unlock(&self->lock);
    pthread_join(self->thread, NULL);
    pthread_cond_destroy(&self->wake);
}
