/* Any bytes as a profile. Of one that loads, each point is read and written and each command run,
 * with the same bytes as the device's registers. */
#include "gateway/points/stops.h"
#include "gateway/points/writing.h"

#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void fill(struct reading *readings, size_t count, const uint8_t *data, size_t size)
{
    for (size_t i = 0; i < count; i++) {
        for (size_t at = 0; at < PDU_DATA_MAX; at++)
            readings[i].data[at] = data[(i + at) % size];
        readings[i].valid = true;
    }
}

static void check_requests(const struct profile *profile, const struct write_job *job)
{
    struct span span;
    for (size_t i = 0; i < job->request_count; i++)
        if (!pdu_write_span(&job->requests[i], &span) ||
            !profile_has_function(profile, job->requests[i].bytes[0]))
            abort();
}

static void use_points(const struct profile *profile, const uint8_t *data, size_t size)
{
    static struct reading readings[PROFILE_POINTS_MAX];
    size_t count = read_plan_by_name(profile, NULL, 0, profile->device.max_read, readings).count;
    fill(readings, count, data, size);
    for (size_t i = 0; i < profile->point_count; i++) {
        const struct point *point = &profile->points[i];
        struct value value = {.text = "1"};
        const char *name;
        if (!point_decode(point, readings, count, &value, &name) && !name &&
            point->access != ACCESS_WRITE_ONLY)
            abort();
        uint8_t registers[PDU_DATA_MAX] = {0};
        point_encode_default(point, readings, count, registers);
        struct write_job job = {0};
        while (write_plan_point(profile, point, value.text, &job) == WRITE_NEEDS_DATA)
            fill(job.needs, job.need_count, data, size);
        check_requests(profile, &job);
    }
}

static void use_commands(const struct profile *profile, const uint8_t *data, size_t size)
{
    for (size_t i = 0; i < profile->command_count; i++) {
        const struct command *command = &profile->commands[i];
        struct argument arguments[COMMAND_STEPS_MAX];
        for (size_t at = 0; at < command->parameter_count; at++)
            arguments[at] = (struct argument){command->parameters[at]->caption.name, "0"};
        struct write_job job = {0};
        while (write_plan_command(profile, command, arguments, command->parameter_count, &job) ==
               WRITE_NEEDS_DATA)
            fill(job.needs, job.need_count, data, size);
        check_requests(profile, &job);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *output;
    size_t length;
    FILE *errors = open_memstream(&output, &length);
    struct profile *profile = profile_parse("fuzz.ini", data, size, errors);
    fclose(errors);
    free(output);
    if (!profile && length == 0)
        abort();
    if (profile && size) {
        struct pattern *stops = calloc(profile_stops(profile, NULL) + 1, sizeof *stops);
        profile_stops(profile, stops);
        free(stops);
        use_points(profile, data, size);
        use_commands(profile, data, size);
    }
    profile_free(profile);
    return 0;
}
