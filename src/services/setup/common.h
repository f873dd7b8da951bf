/* What the parts of the set-up share. */
#pragma once

#include "src/config/keys.h"
#include "src/io/saving.h"
#include "src/io/worker.h"
#include "src/services/setup/setup.h"

/* It exists from the first request with the set-up token on. */
struct setup {
    struct workpiece piece; /* It outlives the service until the thread has left. */
    struct daemon *daemon;
    struct worker *worker;
    struct link chores; /* The first is being worked on. */
    size_t chore_count;
    struct chore *current;

    /* The console last saved this version. Only the thread touches it. */
    uint64_t saved_version;

    struct scan_job *scan;    /* This is the last one, or NULL. */
    struct description *walk; /* A SunSpec device is describing itself, or this is NULL. */
};

/* Returns NULL after answering the request, if the gateway has no file or no memory. */
struct setup *setup_of(struct http_request *request);

/* A chore is one request's work. Its steps take turns between the thread and the loop, and no other
 * chore runs in between. It is answered when a step names no further one. */
struct chore {
    struct link in_setup;
    struct setup *setup;
    struct http_request *request; /* This is NULL once the server has dropped it. */
    struct peer peer;
    const char *file;
    struct arena arena;
    const char *body;
    size_t body_length;

    /* If a step names both, the loop's comes first, unless the gateway stops. */
    void (*on_thread)(struct chore *chore);
    void (*on_loop)(struct chore *chore);

    /* These are released with the chore, if a step has made them. */
    json_t *json; /* This is the body. */
    struct saving saving;
    struct settings *settings;

    void *state; /* This is the steps' own, in the arena. */
    unsigned status;
    json_t *answer;
    char *answer_text;
};

/* Returns NULL after answering the request, if too many are waiting. */
struct chore *chore_create(struct http_request *request, void (*on_thread)(struct chore *chore));

/* Defers its request, and hands it to the thread. NULL is harmless. */
void chore_submit(struct chore *chore);

/* Each takes over from any earlier answer, and returns false. The text may hold any bytes. */
bool chore_answer(struct chore *chore, unsigned status, json_t *answer);
__attribute__((format(printf, 3, 4))) bool chore_refuse(struct chore *chore, unsigned status,
                                                        const char *format, ...);

/* The same, for a file that errno says could not be written. */
bool chore_refuse_saving(struct chore *chore);

/* These two refuse the chore if they fail. */
bool chore_parse_body(struct chore *chore);
bool chore_read_file(struct chore *chore);

/* The text may hold any bytes. NULL gives JSON's null. */
json_t *json_printable(const char *text);

/* file.c: returns the sections of a configuration, with their keys and values. */
json_t *text_sections_json(const char *text);

/* changes.c: returns the text with the body's `changes` and `advice`, or NULL after refusing. */
const char *changes_apply(struct chore *chore, const char *text);

/* permit.c: refuses the chore if the token may not make that text of the file's. With
 * `has_password`, the broker's password is about to be replaced. */
bool permit_change(struct chore *chore, const char *text, bool has_password);

/* cautions.c: returns a list of what would be lost with these settings. */
json_t *cautions_json(const struct runtime *runtime, const struct settings *settings,
                      const struct peer *peer);

/* uploads.c */
enum upload {
    UPLOAD_PROFILE,
    UPLOAD_PASSWORD
};

/* Needs chore_read_file(). Returns the path as the configuration should give it, or NULL after
 * refusing the chore. */
const char *upload_store(struct chore *chore, enum upload kind, const char *bytes, size_t length);
bool upload_is_profile(const struct chore *chore, const char *path);

/* imports.c and scan.c: these end what uses a bus, as a reload may have freed that. */
void description_abort(struct setup *setup, const char *cause);
void scan_job_leave_bus(struct setup *setup);
void scan_job_free(struct setup *setup);
