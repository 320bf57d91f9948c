/* A thread that sleeps between its rounds, and can be ended at any time. */
#ifndef SLEEPER_H
#define SLEEPER_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

typedef struct {
    pthread_t thread;
    /* The thread holds it, except while it sleeps. */
    pthread_mutex_t lock;
    pthread_cond_t wake;
    bool is_ending;
    /* One round. It returns how many nanoseconds to sleep before the next. */
    int64_t (*round)(void *owner);
    void *owner;
} sleeper;

bool sleeper_start(sleeper *self, int64_t (*round)(void *owner), void *owner);
/* Returns when the thread has ended. */
void sleeper_stop(sleeper *self);

#endif
