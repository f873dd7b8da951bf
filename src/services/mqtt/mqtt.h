/* Polled values to an MQTT broker, and writes from it. docs/values.md lists the topics.
 *
 *   service.c     follows the configuration          publishing.c    values and states
 *   commands.c    writes, and their results          discovery.c     announces and withdraws
 *   entity.c      what Home Assistant is told of     announcement.c  in which words
 *   starts.c      which controls may start a motor   outbox.c        what waits to be sent
 *   broker.c      the loop's side of the connection  library.c       loading libmosquitto
 *   connection.c  the thread's side, with dialling.c for its start and hearing.c for what comes in
 */
#pragma once

#include "src/services/daemon.h"

extern const struct service mqtt_service;

struct mqtt_figures {
    bool is_configured, is_up;
    char broker[ENDPOINT_TEXT_SIZE], reason[REASON_SIZE];
    uint64_t published, dropped, writes, failed_writes;
};

#if MBGATE_MQTT
struct mqtt_figures mqtt_figures(const struct daemon *daemon);
#else
#define mqtt_figures(daemon) ((struct mqtt_figures){.is_configured = false})
#endif
