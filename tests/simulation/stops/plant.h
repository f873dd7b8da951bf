/* A stop gets through, whatever else is going on.
 *
 * Three owned drives and a meter share a bus. Two controllers, a SCADA system and an operator write
 * to the drives by number, by name, through aliases and by broadcast. The drives die, say "busy"
 * and apply settings late; frames are lost; the port goes; and reloads change the owners, the rules
 * and the bus. judge.c sees only what the masters ask and get, and what arrives at the drives. */
#pragma once

#include "gateway/points/point_write.h"
#include "tests/simulation/sharing/site.h"

enum {
    DRIVES = 3, /* They have the addresses and units 1 to 3, */
    ALIAS = 10, /* and the units 11 to 13 too. */
    METER = 4,
};

/* drive.ini describes these registers. */
enum {
    BY_NUMBER = 0, /* Above bit 0, its value is the number of the order. */
    BY_NAME = 2,
    BY_GATEWAY = 3,
    RAMP = 4,
    SETTINGS = 10, /* Each client has one, under skip_unchanged. */
    REGISTERS = 16,
    RUN = 1,
};

enum who {
    PLC,
    STANDBY,
    SCADA,
    OPERATOR, /* It writes by name, with a new master each time, as HTTP and MQTT do. */
    CLIENTS,
    NOBODY = CLIENTS
};
extern const char *const names[CLIENTS];

/* An order is one request of a client. Orders are numbered as they arrive. */
struct order {
    enum who who;
    unsigned drive; /* This is 0 for a write to all of them, and METER for the meter. */
    unsigned address, value;
    bool is_write, is_stop;
    bool is_repeat;   /* Its client's last order to that drive was the same stop. */
    bool reads_first; /* It sets one bit. */
    bool was_allowed; /* The access rules allowed it when it came. */
    time_us arrived_at;
    bool is_over;
    unsigned frames,
        runs; /* It has been on the line so often, and has been carried out so often. */
};

struct drive {
    enum {
        DRIVE_WELL,
        DRIVE_DEAD,
        DRIVE_BUSY,
        DRIVE_SLOW, /* It answers a setting with exception 5, and applies it later. */
    } state;
    time_us ill_until; /* It was last dead or busy then. */
    uint16_t holds[REGISTERS], will_hold[REGISTERS];
    time_us applies_at[REGISTERS]; /* This is 0 if nothing is pending. */
};

enum {
    ORDERS_MAX = 0x8000
};

extern struct plant {
    /* These stay the same for a whole seed. */
    bool is_network; /* The bus ends at a converter, which broadcasts what is sent to address 0. */
    bool waits_out_doubt;
    time_us owner_timeout_us;
    const char *on_owner_lost;

    /* Reloads change these. */
    enum who owners[2];
    bool scada_is_read_only, converts_writes, has_decoy;
    unsigned bus_name, port;
    struct points *points;

    unsigned fault_percent;
    time_us noisy_until;
    bool port_is_lost;
    time_us port_down_until, opens_at;
    struct drive drives[METER + 1];
    unsigned order_count;
    struct order orders[ORDERS_MAX]; /* The first is not used. */
} plant;

enum {
    FIRST_STOPS,
    STOPS_TO_DEAD_DRIVES,
    STOPS_BY_NAME,
    STOPS_ACROSS_RELOADS,
    REFUSALS,
    STRIKINGS_OFF,
    STOPPED_IN_TIME,
    NEW_BUSES,
    SKIPPED,
    APPLIED_LATE,
    FOUND_BY_SCAN,
    TALLIES
};
extern struct tally tallies[TALLIES];

/* reloads.c: starts the gateway, or changes something in its configuration. */
void plant_start(void);
void plant_reload(void);

/* drives.c */
void drives_hear(const uint8_t *frame, size_t length);
time_us drives_next_at(void);
void drives_act(void);
void drives_forget_replies(void);

/* clients.c */
void clients_start(void);
time_us clients_next_at(void);
void clients_act(void);
void clients_take_answers(struct master *master);
void clients_silence(enum who who);

/* scan.c. scan_take_answer() returns false if the master is not the scan's. */
void scan_start(void);
time_us scan_next_at(void);
void scan_act(void);
bool scan_take_answer(struct master *master);
void scan_pause(void);

/* judge.c */
void judge_start(void);
void judge_arrival(const struct order *order);
void judge_answer(struct order *order, bool is_acknowledged);
void judge_reload(void);

/* A write is on the line, and then it is carried out by each drive that can. */
void judge_frame(unsigned target, unsigned address, unsigned value);
void judge_run(unsigned drive, unsigned address, unsigned value);

/* Time has passed. */
void judge_time(void);
