/* The block of plugins.py. It does what that script's NativeAdder does. */
#include <string.h>

#include "bumpless_plugin.h"

typedef struct {
    uint32_t in, out;
} adder;

static const bumpless_variable variables[] = {
    {"IN", BUMPLESS_INPUT, "UDINT", 0, offsetof(adder, in), NULL},
    {"OUT", BUMPLESS_OUTPUT, "UDINT", 0, offsetof(adder, out), NULL},
};
static const bumpless_event_input inputs[] = {{"REQ", "IN", 1, 0, 100}};
static const bumpless_event_output outputs[] = {{"CNF", "OUT", false}};

static bumpless_result run(void *state, uint32_t event, bumpless_call *call) {
    adder *self = state;
    self->out = 3 * self->in + 1;
    call->emit = 1u << event;
    return BUMPLESS_OK;
}

static const void *extension(const char *id, uint32_t index) {
    static const bumpless_block block = {
        {"PluginAdder", sizeof(adder), BUMPLESS_LIST(variables), BUMPLESS_LIST(inputs), BUMPLESS_LIST(outputs)},
        run,
    };
    return strcmp(id, BUMPLESS_EXT_BLOCK) == 0 && index == 0 ? &block : NULL;
}

const bumpless_plugin *bumpless_plugin_entry(void) {
    static const bumpless_plugin plugin = {BUMPLESS_ABI_VERSION, "adder", "1", extension};
    return &plugin;
}
