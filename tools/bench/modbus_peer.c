/* The other side of modbus.py, built on libmodbus. All ports are on 127.0.0.1.
 *
 *   devices ALIVE DEAD SECONDS   prints its ports, and at the end the gaps between polls, in us
 *   server                       prints its port, and serves each client on a thread of its own
 *   clients PORT COUNT SECONDS   reads as fast as it is answered, and prints how often
 */
#define _POSIX_C_SOURCE 200809L
#include <modbus/modbus.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

enum { REGISTERS = 100, MOST = 128 };

static int port;
static double end;
static atomic_long answered;

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static void require(int holds, const char *what) {
    if (holds) return;
    perror(what);
    exit(1);
}

static modbus_t *context(void) {
    modbus_t *own = modbus_new_tcp("127.0.0.1", port);
    require(own != NULL, "modbus_new_tcp");
    return own;
}

static modbus_mapping_t *registers(void) {
    modbus_mapping_t *own = modbus_mapping_new(0, 0, REGISTERS, 0);
    require(own != NULL, "modbus_mapping_new");
    return own;
}

static int listen_and_tell(modbus_t *modbus) {
    struct sockaddr_in address;
    socklen_t length = sizeof address;
    int listener = modbus_tcp_listen(modbus, MOST);
    require(listener >= 0 && getsockname(listener, (void *)&address, &length) == 0, "listen");
    printf("%d\n", ntohs(address.sin_port));
    fflush(stdout);
    return listener;
}

static int take_client(modbus_t *modbus, int listener) {
    int client = modbus_tcp_accept(modbus, &listener);
    require(client >= 0, "accept");
    setsockopt(client, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    return client;
}

/* Every register changes in every poll. A dead device takes connections, and never answers. */
static void devices(int alive, int dead, double seconds) {
    static struct pollfd sockets[2 * MOST];
    static double polled[MOST];
    static uint16_t rounds[MOST];
    modbus_t *modbus = context();
    modbus_mapping_t *mapping = registers();
    uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
    require(alive > 0 && alive <= MOST, "ALIVE");
    for (int at = 0; at < alive; at++) {
        sockets[at] = (struct pollfd){listen_and_tell(modbus), POLLIN, 0};
        sockets[alive + at] = (struct pollfd){-1, POLLIN, 0};
    }
    for (int at = 0; at < dead; at++) listen_and_tell(modbus);
    double begin = 0;
    while (begin == 0 || now() < begin + seconds) {
        poll(sockets, 2 * (nfds_t)alive, 100);
        for (int at = 0; at < alive; at++) {
            struct pollfd *client = &sockets[alive + at];
            if (sockets[at].revents) client->fd = take_client(modbus, sockets[at].fd);
            if (!client->revents) continue;
            modbus_set_socket(modbus, client->fd);
            int length = modbus_receive(modbus, request);
            require(length > 0, "a living device lost its connection");
            double time = now();
            /* The first second is the runtime's start. */
            if (begin == 0) begin = time + 1;
            if (time > begin) printf("%.0f\n", (time - polled[at]) * 1e6);
            polled[at] = time;
            rounds[at]++;
            for (int cell = 0; cell < REGISTERS; cell++) mapping->tab_registers[cell] = rounds[at];
            modbus_reply(modbus, request, length, mapping);
        }
    }
}

static void *serve(void *client) {
    modbus_t *modbus = context();
    modbus_mapping_t *mapping = registers();
    uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
    for (int cell = 0; cell < REGISTERS; cell++) mapping->tab_registers[cell] = (uint16_t)cell;
    modbus_set_socket(modbus, (int)(intptr_t)client);
    for (int length; (length = modbus_receive(modbus, request)) > 0;) {
        modbus_reply(modbus, request, length, mapping);
    }
    modbus_close(modbus);
    return NULL;
}

static void server(void) {
    modbus_t *modbus = context();
    for (int listener = listen_and_tell(modbus);;) {
        pthread_t thread;
        void *client = (void *)(intptr_t)take_client(modbus, listener);
        require(pthread_create(&thread, NULL, serve, client) == 0, "pthread_create");
    }
}

static void *ask(void *unused) {
    modbus_t *modbus = context();
    uint16_t values[REGISTERS];
    long count = 0;
    require(modbus_connect(modbus) == 0, "connect");
    for (; now() < end; count++) {
        int length = modbus_read_registers(modbus, 0, REGISTERS, values);
        require(length == REGISTERS && values[REGISTERS - 1] == REGISTERS - 1, "read");
    }
    answered += count;
    return unused;
}

static void clients(int count, double seconds) {
    pthread_t threads[MOST];
    require(count > 0 && count <= MOST, "COUNT");
    end = now() + seconds;
    for (int at = 0; at < count; at++) {
        require(pthread_create(&threads[at], NULL, ask, NULL) == 0, "pthread_create");
    }
    for (int at = 0; at < count; at++) pthread_join(threads[at], NULL);
    printf("%.0f\n", (double)answered / seconds);
}

int main(int count, char **words) {
    if (count == 5 && strcmp(words[1], "devices") == 0) {
        devices(atoi(words[2]), atoi(words[3]), atof(words[4]));
    } else if (count == 2 && strcmp(words[1], "server") == 0) {
        server();
    } else if (count == 5 && strcmp(words[1], "clients") == 0) {
        port = atoi(words[2]);
        clients(atoi(words[3]), atof(words[4]));
    } else {
        return 2;
    }
    return 0;
}
