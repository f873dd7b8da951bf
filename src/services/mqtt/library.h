/* libmosquitto, loaded when it is first needed. It brings OpenSSL, which would add over 2 MB to
 * every gateway that has no use for it. */
#pragma once

#include <mosquitto.h>
#include <mqtt_protocol.h>

/* clang-format off */
#define MOSQUITTO_FUNCTIONS(X) \
    X(lib_init) X(new) X(destroy) X(int_option) X(will_set) X(username_pw_set) X(tls_set) \
    X(property_add_int32) X(property_read_int32) X(property_free_all) \
    X(connect_bind_v5) X(disconnect) \
    X(socket) X(want_write) X(loop_read) X(loop_write) X(loop_misc) \
    X(publish) X(subscribe_v5) X(unsubscribe) \
    X(connect_v5_callback_set) X(message_callback_set) X(subscribe_callback_set) \
    X(unsubscribe_callback_set) X(log_callback_set) \
    X(strerror) X(connack_string) X(reason_string)
/* clang-format on */

/* Its member `publish` is mosquitto_publish(), and so on. */
struct mosquitto_library {
#define MEMBER(name) __typeof__(mosquitto_##name) *(name);
    MOSQUITTO_FUNCTIONS(MEMBER)
#undef MEMBER
    void (*end_thread)(void); /* OpenSSL's; NULL if libmosquitto was built without */
};

/* NULL, after logging why. It is never unloaded. */
const struct mosquitto_library *library_load(void);
