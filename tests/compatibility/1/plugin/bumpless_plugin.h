/* The Bumpless plugin ABI. C99 or C++11.
 *
 * A plugin is a shared object that exports one symbol, bumpless_plugin_entry. All that it offers
 * is found through extensions: tables of functions, looked up by a name that ends in a revision.
 *
 * Growth
 *   A published struct never changes. New abilities are new extensions, on either side, and a
 *   changed table gets a new revision. Unknown names are answered with NULL. BUMPLESS_ABI_VERSION
 *   changes only if bumpless_plugin itself has to.
 *
 * Threads
 *   [control]    Some ordinary thread of the host, not always the same one.
 *   [worker]     As [control], but other devices wait meanwhile: do not wait for a peer.
 *   [service]    The thread that the host keeps for one service block. It may wait.
 *   [real-time]  A container's thread: do not allocate, free, lock, log or wait.
 *   [any]        Any thread but a [real-time] one, also from within a call by the host.
 *   Calls on one instance never overlap. Calls on different instances may. If a project isolates
 *   the plugin, each instance has a process of its own, and all this holds there.
 *
 * Ownership
 *   Nobody frees what the other side allocated. A pointer is borrowed for the call that it is
 *   passed to, unless its comment says otherwise. No pointer is NULL unless its comment says so,
 *   or it leads an array of no items. Text is UTF-8 and ends in NUL. No exception, panic or longjmp
 *   may cross a call. The host never unloads a plugin.
 */
#ifndef BUMPLESS_PLUGIN_H
#define BUMPLESS_PLUGIN_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define BUMPLESS_ABI_VERSION 1u

typedef uint32_t bumpless_result;
#define BUMPLESS_OK 0u
#define BUMPLESS_FAILED 1u
/* Only from send: nobody is connected. */
#define BUMPLESS_NO_PEER 2u
/* The plugin found a bug in itself, such as a caught panic. */
#define BUMPLESS_BROKEN 3u

typedef struct bumpless_plugin {
    /* BUMPLESS_ABI_VERSION. The host reads no further if it knows another. */
    uint32_t abi_version;
    const char *name;
    const char *version;
    /* [control] The index-th table of an extension, or NULL past the last. A table and all that it
     * points to stay valid and unchanged for ever. */
    const void *(*extension)(const char *id, uint32_t index);
} bumpless_plugin;

/* [control] Has no effects. The result stays valid and unchanged for ever. */
__attribute__((visibility("default"))) const bumpless_plugin *bumpless_plugin_entry(void);

/* ---- Interfaces: the events and variables of a block or a service. ----
 *
 * All variables are members of one struct, which the host owns: first the inputs, then the outputs,
 * then the rest, with no other members and no packing. The host watches, retains and upgrades them
 * by their names, so they hold no pointers. Names are those of IEC 61131-3, and ignore letter case.
 *
 *   BOOL: bool   SINT INT DINT LINT: int8_t to int64_t   REAL: float   LREAL: double
 *   USINT UINT UDINT ULINT and BYTE WORD DWORD LWORD: uint8_t to uint64_t
 *   TIME: int64_t, in nanoseconds
 *   STRING: struct { uint16_t length; char bytes[count]; }, with zeros after the text
 */

#define BUMPLESS_INPUT 0u
#define BUMPLESS_OUTPUT 1u
#define BUMPLESS_STATE 2u
/* State that also outlasts a restart. */
#define BUMPLESS_RETAINED 3u

typedef struct bumpless_variable {
    const char *name;
    uint32_t kind;
    const char *type_name;
    /* 0, or the length of an array. For a STRING, its capacity: an even number above 0. */
    uint32_t count;
    /* offsetof the member. */
    size_t offset;
    /* A literal such as "1.5" or "T#10ms". NULL or empty is zero. */
    const char *initial;
} bumpless_variable;

/* In a set of event outputs, bit i stands for the i-th. There are at most 64. */
typedef struct bumpless_event_input {
    const char *name;
    /* The inputs that it samples, with commas between them. NULL or empty is none. */
    const char *with;
    /* The event outputs that always follow, and those that may. Each follows at most once. The
     * verifier relies on these, so the host treats any other outcome as a failure. */
    uint64_t emits;
    uint64_t may_emit;
    /* The longest time that run takes, for the timing analysis. A service has 0. */
    uint64_t execution_ns;
} bumpless_event_input;

typedef struct bumpless_event_output {
    const char *name;
    /* The outputs that it publishes, as above. */
    const char *with;
    /* A service may emit it at any time, and not only to answer an event. */
    bool is_spontaneous;
} bumpless_event_output;

typedef struct bumpless_interface {
    /* The block type's name. */
    const char *name;
    /* sizeof the struct, or 0 without variables. At most 1 MiB, and 64 KiB for a service. */
    size_t size;
    const bumpless_variable *variables;
    size_t variable_count;
    const bumpless_event_input *inputs;
    size_t input_count;
    const bumpless_event_output *outputs;
    size_t output_count;
} bumpless_interface;

/* An array and its count, as the struct above takes them. */
#define BUMPLESS_LIST(array) (array), (sizeof(array) / sizeof((array)[0]))

/* ---- Function blocks: they compute, on a container's thread. ---- */

#define BUMPLESS_EXT_BLOCK "bumpless.block/1"

typedef struct bumpless_call {
    /* The container's clock, which is virtual in a simulation. */
    int64_t now_ns;
    /* Starts as 0. The host emits these after the call, lowest first. */
    uint64_t emit;
    /* Starts empty. Says why a call failed. */
    char reason[112];
} bumpless_call;

typedef struct bumpless_block {
    bumpless_interface interface;
    /* [real-time] Handles the event input with this index. What it does depends on its arguments
     * alone, and it changes no input. Anything but BUMPLESS_OK is a fault of the block. */
    bumpless_result (*run)(void *variables, uint32_t event, bumpless_call *call);
} bumpless_block;

/* ---- Service blocks: they may wait, and raise events from threads of their own. ----
 *
 * The host adds the event outputs HEALTH and REFUSED and the outputs Healthy and Trouble. After a
 * failure it closes the instance, and opens another a little later.
 */

#define BUMPLESS_EXT_SERVICE "bumpless.service/1"

/* Valid from the call of open until close returns, or open returns NULL. All calls are [any]. */
typedef struct bumpless_service_host {
    void *context;
    /* A table of the host that is valid as long as this one, or NULL. */
    const void *(*extension)(void *context, const char *id);
    /* Gives the block these outputs and this state, and emits an event. While too many events are
     * waiting, it waits too. It fails if the event was not taken. */
    bumpless_result (*emit)(void *context, uint32_t event, const void *variables);
    /* The instance cannot go on. */
    void (*fail)(void *context, const char *reason);
    /* Promises another heartbeat within the limit, or with 0, none. To miss it is a failure. */
    void (*heartbeat)(void *context, uint32_t limit_ms);
} bumpless_service_host;

typedef struct bumpless_service {
    bumpless_interface interface;
    /* [service] The block has started, or was upgraded, or its last instance failed. The variables
     * hold the state to go on from. NULL is a failure, whose reason fail has given. */
    void *(*open)(const void *variables, const bumpless_service_host *host);
    /* [service] An event input occurred with these inputs. Outputs and state are as last emitted.
     * The answer is an emit, now or later. Anything but BUMPLESS_OK is a failure. */
    bumpless_result (*request)(void *instance, uint32_t event, const void *variables);
    /* [service] The last call. It ends the instance's threads. */
    void (*close)(void *instance);
} bumpless_service;

/* ---- I/O drivers: they move the values of named points to and from one device. ---- */

#define BUMPLESS_EXT_DRIVER "bumpless.driver/1"

typedef struct bumpless_setting {
    const char *key;
    const char *value;
} bumpless_setting;

typedef struct bumpless_point {
    const char *name;
    /* In the driver's own notation. */
    const char *address;
    /* What the device has: BOOL, a bit string, an integer, REAL or LREAL. The host scales it. */
    const char *type_name;
    /* 1, 8, 16, 32 or 64. A value is the low bits of a uint64_t, and a real is IEEE 754. */
    uint32_t bits;
    bool is_output;
} bumpless_point;

/* What a problem is about. */
#define BUMPLESS_ABOUT_DRIVER 0u
#define BUMPLESS_ABOUT_SETTING 1u
#define BUMPLESS_ABOUT_POINT 2u

typedef struct bumpless_driver_config {
    const bumpless_setting *settings;
    size_t setting_count;
    /* Every later call names a point by its index here. */
    const bumpless_point *points;
    size_t point_count;
    void *context;
    /* [within create] Refuses the configuration. Report every problem, not just the first. The user
     * is shown the place of the index-th setting or point, the message, and the help: what to do. */
    void (*problem)(void *context, uint32_t about, size_t index, const char *message,
                    const char *help);
    /* [within create] Optional. The device is a name that is equal for all configurations that
     * reach the same one, so that a swap can change other settings without making its outputs safe.
     * If it is empty, all settings together are its name. The patience is the longest time between
     * two reports, or 0 for no limit; without this call it is 5000. A silent driver counts as hung. */
    void (*describe)(void *context, const char *device, uint32_t patience_ms);
} bumpless_driver_config;

/* Valid from the call of start until stop returns, or start fails. All calls are [any]. */
typedef struct bumpless_driver_host {
    void *context;
    /* A table of the host that is valid as long as this one, or NULL. */
    const void *(*extension)(void *context, const char *id);
    /* What an output must be now. That is its safe value whenever no block drives it. For an
     * input, the value that it was last given, perhaps by the instance that this one replaces. */
    uint64_t (*output)(void *context, size_t point);
    /* An input was read. This also makes it good. */
    void (*set_input)(void *context, size_t point, uint64_t value);
    /* Whether the latest read or write of a point succeeded. */
    void (*set_good)(void *context, size_t point, bool good);
    /* Ends a round. Only now do blocks see what was set in it, and they see all of it at once. The
     * detail is the error, or names the device. */
    void (*report)(void *context, bool healthy, const char *detail);
} bumpless_driver_host;

typedef struct bumpless_driver {
    /* What projects call it. */
    const char *name;
    /* [control] Checks a configuration and returns an instance, or reports problems and returns
     * NULL. It opens nothing and starts no thread: the project may only be being checked. */
    void *(*create)(const bumpless_driver_config *config);
    /* [control] At most once. Starts the exchange on a thread of the plugin's, without waiting for
     * the device. From then on the driver reconnects by itself. On failure, report says why. */
    bumpless_result (*start)(void *instance, const bumpless_driver_host *host);
    /* [worker] Between start and stop: an output has a new value. */
    bumpless_result (*outputs_changed)(void *instance);
    /* [control] Once after a successful start. Write all outputs once more, close the device and end
     * the threads, within the limit. BUMPLESS_OK says that the device has them. Outputs are safe by
     * now, but for those that a successor takes over. */
    bumpless_result (*stop)(void *instance, uint32_t limit_ms);
    /* [control] The last call. A successor is started between stop and this, so instances that
     * share a connection may keep it open until here. */
    void (*destroy)(void *instance);
} bumpless_driver;

/* ---- Layers: they carry the messages of PUBLISH, SUBSCRIBE, CLIENT and SERVER blocks. ---- */

#define BUMPLESS_EXT_LAYER "bumpless.layer/1"

#define BUMPLESS_ROLE_PUBLISHER 0u
#define BUMPLESS_ROLE_SUBSCRIBER 1u
#define BUMPLESS_ROLE_CLIENT 2u
#define BUMPLESS_ROLE_SERVER 3u

/* An SD or RD pin. Numbers are little-endian, and BOOL is one byte, 0 or 1. */
typedef struct bumpless_pin {
    /* As in IEC 61131-3, such as "INT". For an array, that of its elements. */
    const char *type_name;
    /* The bytes of one element. */
    size_t size;
    /* 1, unless it is an array. */
    size_t count;
} bumpless_pin;

typedef struct bumpless_link_config {
    uint32_t role;
    /* What stands between the layer's brackets in the block's ID. */
    const char *parameters;
    const bumpless_pin *sent;
    size_t sent_count;
    const bumpless_pin *received;
    size_t received_count;
} bumpless_link_config;

/* What a link tells its block. */
/* It is open, and carries whole messages. */
#define BUMPLESS_LINK_OPENED 0u
/* The same, and its send is fit for [real-time] threads. */
#define BUMPLESS_LINK_OPENED_REAL_TIME 1u
/* It is open, and carries a stream of bytes. Said again, it starts the stream of a new peer. */
#define BUMPLESS_LINK_OPENED_STREAM 2u
/* It could not be opened, or has ended for good. */
#define BUMPLESS_LINK_CLOSED 3u
/* A message that send had accepted did not get through. The link stays open. */
#define BUMPLESS_LINK_SEND_FAILED 4u
/* Expected data did not come. The link stays open. */
#define BUMPLESS_LINK_RECEIVE_FAILED 5u
/* As BUMPLESS_BROKEN. The block faults. */
#define BUMPLESS_LINK_BROKEN 6u

/* Valid from the call of open until close returns, or open returns NULL. All calls are [any]. */
typedef struct bumpless_link_host {
    void *context;
    /* A table of the host that is valid as long as this one, or NULL. */
    const void *(*extension)(void *context, const char *id);
    /* One of BUMPLESS_LINK_*. The detail, which may be empty, is for the log. */
    void (*event)(void *context, uint32_t event, const char *detail);
    /* Returns how many bytes were taken. A message is always taken whole; if its block is too far
     * behind, it is counted as lost. The rest of a stream must be offered again a little later. */
    size_t (*received)(void *context, const uint8_t *bytes, size_t length);
} bumpless_link_host;

/* An extension of bumpless_link_host. */
#define BUMPLESS_EXT_DATAGRAMS "bumpless.datagrams/1"

typedef struct bumpless_datagrams {
    /* [any] Offers a datagram socket, each of whose datagrams is one message. If the host takes it,
     * the block's own thread reads it until the link closes, which saves a wake-up for each message.
     * The host makes it non-blocking and keeps a duplicate; the plugin reads no more from it. */
    bool (*offer)(void *context, int32_t socket);
} bumpless_datagrams;

typedef struct bumpless_layer {
    /* What IDs call it. */
    const char *name;
    /* False: the layer moves opaque bytes, below an encoding such as fbdk[].
     * True: it stands alone in an ID, and a message is the pins' values back to back. */
    bool carries_values;
    /* [worker] Starts to open a link. The outcome is an event, now or later. NULL is a failure, whose
     * reason a BUMPLESS_LINK_CLOSED event has given. */
    void *(*open)(const bumpless_link_config *config, const bumpless_link_host *host);
    /* [worker], or [real-time] after BUMPLESS_LINK_OPENED_REAL_TIME. Only once the link has opened. */
    bumpless_result (*send)(void *link, const uint8_t *bytes, size_t length);
    /* [worker] The last call. When it returns, the link's address is free for another. */
    void (*close)(void *link);
} bumpless_layer;

#ifdef __cplusplus
}
#endif

#endif
