/* A master. It asks one request at a time, gives up after 3 s, and checks each answer against what
 * the device really did. */
#pragma once

#include "tests/simulation/sites/agenda.h"
#include "tests/simulation/sites/plan.h"

enum {
    ACKNOWLEDGEMENT_BYTES = 5,
    TRUE_REPLIES_MAX = 8,
    SENT_WRITES_MAX = 2048 /* No write waits at a device while its master sends this many more. */
};

struct site;

struct sent_write {
    uint8_t unit;
    uint16_t value;
    unsigned runs;
};

struct client {
    struct site *site;
    const struct client_plan *plan;
    size_t index;
    char name[3];

    size_t next_ask;
    time_us round_at;
    struct message request; /* Its tag counts the requests. */
    time_us asked_at;
    bool is_waiting;

    /* These are fingerprints of the device's replies to this read, since it was asked. */
    uint64_t true_replies[TRUE_REPLIES_MAX];
    size_t true_reply_count;
    struct sent_write writes[SENT_WRITES_MAX];
    size_t write_count;

    time_us right_at;
    /* These describe the first failure of each half. */
    time_us failed_at[2];
    unsigned failed_tag[2];
};

void client_start(struct site *site, size_t index);

/* Ends the request with this tag, unless it has ended already. Without a reply it has failed. */
void client_settle(struct client *client, unsigned tag, const struct message *reply);

/* True if every master has asked its round's last request, and the next round is some time off. */
bool clients_are_resting(const struct site *site);

/* The newest write of any master that a frame can stand for, or NULL. A frame is matched as it is
 * sent, so writes of one value are told apart. */
struct sent_write *clients_find_write(struct site *site, const struct message *frame);

/* A device has carried out a read or a write. */
void clients_note_read(struct site *site, const struct message *read, const struct message *reply);
void clients_note_write(struct site *site, struct sent_write *write);
