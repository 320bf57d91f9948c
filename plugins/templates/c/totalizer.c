/* A function block. It runs on a container's thread, so it never allocates, locks or waits. */
#include <math.h>
#include <string.h>

#include "bumpless_plugin.h"

typedef struct {
    double flow, limit;
    double total;
    int64_t last;
    bool has_run;
} totalizer;

static const bumpless_variable variables[] = {
    {"flow", BUMPLESS_INPUT, "LREAL", 0, offsetof(totalizer, flow), NULL},
    {"limit", BUMPLESS_INPUT, "LREAL", 0, offsetof(totalizer, limit), "1000.0"},
    {"total", BUMPLESS_OUTPUT, "LREAL", 0, offsetof(totalizer, total), NULL},
    {"last", BUMPLESS_STATE, "TIME", 0, offsetof(totalizer, last), NULL},
    {"has_run", BUMPLESS_STATE, "BOOL", 0, offsetof(totalizer, has_run), NULL},
};

enum { REQ, RESET };
enum { CNF = 1 << 0, FULL = 1 << 1 };

static const bumpless_event_input inputs[] = {
    {"REQ", "flow, limit", .emits = CNF, .may_emit = FULL, .execution_ns = 2000},
    {"RESET", NULL, .emits = CNF, .may_emit = 0, .execution_ns = 2000},
};
static const bumpless_event_output outputs[] = {{"CNF", "total", false}, {"FULL", NULL, false}};

static bumpless_result run(void *state, uint32_t event, bumpless_call *call) {
    totalizer *self = state;
    double before = self->total;
    if (event == RESET) {
        self->total = 0.0;
    } else if (!isfinite(self->flow)) {
        strcpy(call->reason, "the flow is not a number");
        return BUMPLESS_FAILED;
    } else if (self->has_run) {
        self->total += self->flow * (double)(call->now_ns - self->last) / 1e9;
    }
    self->last = call->now_ns;
    self->has_run = true;
    call->emit = CNF;
    if (event == REQ && before < self->limit && self->total >= self->limit) call->emit |= FULL;
    return BUMPLESS_OK;
}

const bumpless_block totalizer_block = {
    {"Totalizer", sizeof(totalizer), BUMPLESS_LIST(variables), BUMPLESS_LIST(inputs),
     BUMPLESS_LIST(outputs)},
    run,
};
