#include "gateway/points/stops.h"

/* Stops go here as they are found. */
struct collection {
    size_t count;
    struct pattern *stops;       /* This may be NULL. */
    const struct write_job *job; /* Unless this is NULL, only the stops among its writes count. */
};

static void add_stop(struct collection *found, const struct pattern *stop)
{
    bool counts = !found->job;
    for (size_t i = 0; !counts && i < found->job->write_count; i++)
        counts = pattern_is_stop(&found->job->writes[i].pattern, stop, 1);
    if (counts && found->stops)
        found->stops[found->count] = *stop;
    found->count += counts;
}

static void add_command(struct collection *found, const struct profile *profile,
                        const struct command *command)
{
    static const uint8_t no_bits[PDU_DATA_MAX];
    struct write_job job;
    write_plan_constants(profile, command, &job);
    for (size_t i = 0; i < job.write_count; i++)
        if (memcmp(job.writes[i].pattern.mask, no_bits, sizeof no_bits) != 0)
            add_stop(found, &job.writes[i].pattern);
}

static void add_point(struct collection *found, const struct profile *profile,
                      const struct point *point)
{
    struct step sets_bit = {point, "1", false};
    if (point->encoding.bit_count == 0)
        add_stop(found, &(struct pattern){.span = point->span});
    else if (point->encoding.bit_count == 1)
        add_command(found, profile, &(struct command){.steps = &sets_bit, .step_count = 1});
}

static size_t collect(const struct profile *profile, struct collection found)
{
    for (size_t i = 0; i < profile->command_count; i++)
        if (profile->commands[i].caption.motor == MOTOR_STOP)
            add_command(&found, profile, &profile->commands[i]);
    for (size_t i = 0; i < profile->point_count; i++)
        if (profile->points[i].caption.motor == MOTOR_STOP &&
            profile->points[i].access != ACCESS_READ_ONLY)
            add_point(&found, profile, &profile->points[i]);
    return found.count;
}

size_t profile_stops(const struct profile *profile, struct pattern *stops)
{
    return collect(profile, (struct collection){.stops = stops});
}

bool job_has_stop(const struct write_job *job, const struct profile *profile)
{
    return collect(profile, (struct collection){.job = job}) > 0;
}
