/* A second-order filter as a function block: low-pass, high-pass, band-pass or notch.
 *
 *   cc -O2 -shared -fPIC -I plugins/sdk/include plugins/examples/biquad.c -lm -o biquad.so
 *
 * It is a state-variable filter with trapezoidal integrators. Its state is the two integrators'
 * levels and holds no coefficients, so the frequency may change from one sample to the next, or in
 * a swap, without a bump. The first sample settles it, so it has no start-up transient either.
 */
#include <math.h>
#include <string.h>

#include "bumpless_plugin.h"

#define PI 3.14159265358979323846

typedef struct {
    double in, frequency, q;
    int64_t period;
    double low, high, band, notch;
    double band_level, low_level;
    bool is_settled;
} biquad;

static const bumpless_variable variables[] = {
    {"IN", BUMPLESS_INPUT, "LREAL", 0, offsetof(biquad, in), NULL},
    /* In hertz: the corner, or the centre. */
    {"FREQUENCY", BUMPLESS_INPUT, "LREAL", 0, offsetof(biquad, frequency), "1.0"},
    /* The default is Butterworth's. */
    {"Q", BUMPLESS_INPUT, "LREAL", 0, offsetof(biquad, q), "0.7071067811865476"},
    /* Between two samples. */
    {"PERIOD", BUMPLESS_INPUT, "TIME", 0, offsetof(biquad, period), "T#10ms"},
    {"LOW", BUMPLESS_OUTPUT, "LREAL", 0, offsetof(biquad, low), NULL},
    {"HIGH", BUMPLESS_OUTPUT, "LREAL", 0, offsetof(biquad, high), NULL},
    {"BAND", BUMPLESS_OUTPUT, "LREAL", 0, offsetof(biquad, band), NULL},
    {"NOTCH", BUMPLESS_OUTPUT, "LREAL", 0, offsetof(biquad, notch), NULL},
    {"BandLevel", BUMPLESS_STATE, "LREAL", 0, offsetof(biquad, band_level), NULL},
    {"LowLevel", BUMPLESS_STATE, "LREAL", 0, offsetof(biquad, low_level), NULL},
    {"IsSettled", BUMPLESS_STATE, "BOOL", 0, offsetof(biquad, is_settled), NULL},
};

enum { REQ, RESET };
enum { CNF = 1 << 0 };

static const bumpless_event_input inputs[] = {
    {"REQ", "IN, FREQUENCY, Q, PERIOD", .emits = CNF, .may_emit = 0, .execution_ns = 3000},
    {"RESET", NULL, .emits = 0, .may_emit = 0, .execution_ns = 1000},
};
static const bumpless_event_output outputs[] = {{"CNF", "LOW, HIGH, BAND, NOTCH", false}};

static bumpless_result refuse(bumpless_call *call, const char *reason) {
    strcpy(call->reason, reason);
    return BUMPLESS_FAILED;
}

static bumpless_result run(void *state, uint32_t event, bumpless_call *call) {
    biquad *self = state;
    if (event == RESET) {
        self->is_settled = false;
        return BUMPLESS_OK;
    }
    double cycles = self->frequency * (double)self->period / 1e9;
    if (!(self->period > 0 && cycles > 0.0 && cycles < 0.5)) {
        return refuse(call, "FREQUENCY must lie between 0 and half the sampling rate");
    }
    if (!(self->q >= 0.01 && self->q <= 1000.0)) return refuse(call, "Q must lie between 0.01 and 1000");
    if (!isfinite(self->in)) return refuse(call, "IN is not finite");
    if (!self->is_settled) {
        self->band_level = 0.0;
        self->low_level = self->in;
        self->is_settled = true;
    }
    /* The tangent puts the corner exactly where it is asked for, however near the sampling rate. */
    double gain = tan(PI * cycles), damping = 1.0 / self->q;
    double high = (self->in - (damping + gain) * self->band_level - self->low_level) /
                  (1.0 + gain * (damping + gain));
    double band = self->band_level + gain * high;
    double low = self->low_level + gain * band;
    self->band_level = band + gain * high;
    self->low_level = low + gain * band;
    self->low = low;
    self->high = high;
    self->band = damping * band;
    self->notch = low + high;
    call->emit = CNF;
    return BUMPLESS_OK;
}

static const void *extension(const char *id, uint32_t index) {
    static const bumpless_block block = {
        {"BIQUAD", sizeof(biquad), BUMPLESS_LIST(variables), BUMPLESS_LIST(inputs),
         BUMPLESS_LIST(outputs)},
        run,
    };
    return strcmp(id, BUMPLESS_EXT_BLOCK) == 0 && index == 0 ? &block : NULL;
}

const bumpless_plugin *bumpless_plugin_entry(void) {
    static const bumpless_plugin plugin = {BUMPLESS_ABI_VERSION, "biquad", "1.0", extension};
    return &plugin;
}
