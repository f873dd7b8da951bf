#include "gateway/points/profile.h"

#include "gateway/modbus/names.h"

#include <stdlib.h>
#include <strings.h>

const char *const access_names[] = {"read-only", "read-write", "write-only", NULL};
const char *const motor_effect_names[] = {"none", "start", "stop", NULL};
const char *const widget_names[] = {"value", "lamp", "alarm", "switch", "slider", NULL};
const char *const state_class_names[] = {"none", "measurement", "total", "total_increasing", NULL};
const char *const category_names[] = {"none", "diagnostic", "config", NULL};

static int compare_to_point(const void *name, const void *item)
{
    return strcasecmp(name, (*(const struct point *const *)item)->caption.name);
}

const struct point *profile_point(const struct profile *profile, const char *name)
{
    const struct point *const *found = bsearch(name, profile->by_name, profile->point_count,
                                               sizeof(struct point *), compare_to_point);
    return found ? *found : NULL;
}

const struct command *profile_command(const struct profile *profile, const char *name)
{
    for (size_t i = 0; i < profile->command_count; i++)
        if (strcasecmp(profile->commands[i].caption.name, name) == 0)
            return &profile->commands[i];
    return NULL;
}

const char *profile_exception_name(const struct profile *profile, uint8_t code)
{
    for (size_t i = 0; profile && i < profile->exception_count; i++)
        if (profile->exceptions[i].raw == code)
            return profile->exceptions[i].name;
    return exception_name(code);
}

bool profile_has_function(const struct profile *profile, enum function function)
{
    return (unsigned)function < EXCEPTION_FLAG && bit_get(profile->functions, function);
}

uint8_t profile_write_function(const struct profile *profile, struct span span)
{
    uint8_t single = table_write_one(span.table), multiple = table_write_many(span.table);
    if (!table_is_writable(span.table) || span_bytes(span) > 2 * profile->max_write)
        return 0;
    if (span.count == 1 && profile_has_function(profile, single))
        return single;
    return profile_has_function(profile, multiple) ? multiple : 0;
}
