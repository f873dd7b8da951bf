#include "src/profile/profile.h"

#include "gateway/pdu/names.h"

#include <strings.h>

const char *const access_names[] = {"read-only", "read-write", "write-only", NULL};
const char *const motor_effect_names[] = {"none", "start", "stop", NULL};
const char *const widget_names[] = {"value", "lamp", "alarm", "switch", "slider", NULL};

const struct point *profile_point(const struct profile *profile, const char *name)
{
    for (size_t i = 0; i < profile->point_count; i++)
        if (strcasecmp(profile->points[i].caption.name, name) == 0)
            return &profile->points[i];
    return NULL;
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
    bool is_coil = span.table == TABLE_COIL;
    enum function single = is_coil ? FUNCTION_WRITE_COIL : FUNCTION_WRITE_REGISTER;
    enum function multiple = is_coil ? FUNCTION_WRITE_COILS : FUNCTION_WRITE_REGISTERS;
    if ((!is_coil && span.table != TABLE_HOLDING) || span_bytes(span) > 2 * profile->max_write)
        return 0;
    if (span.count == 1 && profile_has_function(profile, single))
        return single;
    return profile_has_function(profile, multiple) ? multiple : 0;
}
