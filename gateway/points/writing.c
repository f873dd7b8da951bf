#include "gateway/points/writing.h"

#include "gateway/base/append.h"
#include "gateway/base/number.h"

#include <math.h>
#include <stdarg.h>
#include <string.h>

/* So that 0.29 * 100, which comes to 28.999999999999996, is not truncated to 28. */
#define TRUNCATION_SLACK 1e-9

/* Adds a piece whole or not at all, so no character is cut. Returns false, for its caller. */
__attribute__((format(printf, 3, 4))) static bool say(char *message, size_t size,
                                                      const char *format, ...)
{
    size_t length = strlen(message);
    va_list arguments;
    va_start(arguments, format);
    if (!append_vformat(message, size, format, arguments))
        message[length] = '\0';
    va_end(arguments);
    return false;
}

static bool refuse_unnamed(const struct point *point, char *error)
{
    for (size_t i = 0; i < point->name_count; i++)
        say(error, VALUE_ERROR_SIZE, "%s%s", i ? ", " : "must be one of: ", point->names[i].name);
    return false;
}

static const struct named_value *find_name(const struct point *point, const char *name)
{
    for (size_t i = 0; i < point->name_count; i++)
        if (strcasecmp(point->names[i].name, name) == 0)
            return &point->names[i];
    return NULL;
}

static bool has_name_for(const struct point *point, double raw)
{
    for (size_t i = 0; i < point->name_count; i++)
        if (point->names[i].raw == raw)
            return true;
    return false;
}

static double unscaled(const struct point *point, const struct scale *scale, double number)
{
    double raw = (number - scale->offset) * scale->denominator / scale->numerator;
    if (encoding_is_float(&point->encoding))
        return raw;
    return scale->truncate ? number_truncate(raw + copysign(TRUNCATION_SLACK, raw))
                           : number_round(raw);
}

bool point_encode(const struct point *point, const char *value, const struct reading *readings,
                  size_t count, uint8_t *data, char error[VALUE_ERROR_SIZE])
{
    *error = '\0';
    if (point->encoding.type == VALUE_TEXT)
        return value_encode(&point->encoding, value, data, error);
    struct value raw;
    const struct named_value *named = find_name(point, value);
    if (named) {
        value_set_real(&raw, named->raw);
        return value_encode(&point->encoding, raw.text, data, error);
    }

    struct scale scale;
    double min, max;
    if (!point_scale(point, readings, count, &scale) || !isnormal(scale.numerator) ||
        !point_limits(point, readings, count, &min, &max))
        return say(error, VALUE_ERROR_SIZE, "cannot be scaled while %s is 0 or unknown",
                   scale.point ? scale.point->caption.name : "its scale");
    bool is_quantity = scale_is_given(&scale) || *point->unit; /* "on" is not 1 Hz */
    bool fits = value_parse_number(value, &raw) && !(is_quantity && raw.kind == VALUE_IS_BOOL) &&
                raw.number >= min && raw.number <= max;
    if (fits && scale_is_given(&scale))
        value_set_real(&raw, unscaled(point, &scale, raw.number));
    if (point->name_count && !point->range.given && !point->raw_range.given &&
        !(fits && has_name_for(point, raw.number)))
        return refuse_unnamed(point, error);
    if (!fits)
        return say(error, VALUE_ERROR_SIZE, "must be a number from %.10g to %.10g%s%s", min, max,
                   *point->unit ? " " : "", point->unit);
    return value_encode(&point->encoding, raw.text, data, error);
}

bool point_encode_default(const struct point *point, const struct reading *readings, size_t count,
                          uint8_t *data)
{
    char error[VALUE_ERROR_SIZE];
    if (point->default_value)
        return point_encode(point, point->default_value, readings, count, data, error);
    if (point->no_value_count)
        value_put_bits(&point->encoding, point->no_values[0], data);
    return point->no_value_count > 0;
}

/* True if the job has the data for `span`; otherwise asks for it. */
static bool need(struct write_job *job, struct span span, bool written, uint8_t *data)
{
    if (readings_find(job->needs, job->need_count, span, written, data))
        return true;
    for (size_t i = 0; i < job->need_count; i++)
        if (job->needs[i].written == written && span_contains(job->needs[i].span, span))
            return false;
    job->needs[job->need_count++] = (struct reading){.span = span, .written = written};
    return false;
}

/* Zero is zero at any scale, and a named value is given raw. */
static bool encode_unscaled(const struct point *point, const char *value, uint8_t *data)
{
    struct point plain = *point;
    struct value number;
    char cause[VALUE_ERROR_SIZE];
    if (point->scale.offset == 0 && value_parse_number(value, &number) && number.number == 0)
        plain.scale.point = NULL;
    return point_encode(&plain, value, NULL, 0, data, cause);
}

/* Takes the bits that a value gives its point. They are all open while the scale is missing, or if
 * `value` is NULL. */
static enum write_status encode_field(const struct point *point, const char *value,
                                      struct pattern *field, struct write_job *job)
{
    uint8_t data[PDU_DATA_MAX] = {0}, scale_data[PDU_DATA_MAX];
    char cause[VALUE_ERROR_SIZE];
    *field = (struct pattern){.span = point->span};
    if (!value)
        return WRITE_READY;
    if (!encode_unscaled(point, value, data)) {
        if (point->scale.point && !need(job, point->scale.point->read_span, false, scale_data))
            return WRITE_NEEDS_DATA;
        if (!point_encode(point, value, job->needs, job->need_count, data, cause)) {
            say(job->error, sizeof job->error, "%s %s", point->caption.name, cause);
            return WRITE_REFUSED;
        }
    }
    if (table_holds_bits(point->span.table))
        data[0] = word_get(data) != 0;
    *field = pattern_whole(point->span, data);
    if (point->encoding.bit_count > 0) {
        memset(field->mask, 0, span_bytes(point->span));
        value_put_bits(&point->encoding, UINT64_MAX, field->mask);
    }
    return WRITE_READY;
}

/* A field goes over what its request has so far. The rest of its word is as the command's earlier
 * requests leave it, or else as the device has it. */
static enum write_status take_step(const struct step *step, const char *value,
                                   struct write_job *job)
{
    const struct point *point = step->point;
    struct pattern field;
    enum write_status status = encode_field(point, value, &field, job);
    if (!step->joins || job->write_count == 0) {
        job->writes[job->write_count] = (struct partial_write){.pattern.span = point->span};
        job->is_unreadable[job->write_count++] = false;
    }
    struct pattern *write = &job->writes[job->write_count - 1].pattern;
    struct pattern joined = {.span = span_union(write->span, point->span)};
    pattern_fill(&joined, &field);
    pattern_fill(&joined, write);
    *write = joined;
    if (point->encoding.bit_count == 0 || status != WRITE_READY || !value)
        return status;

    for (size_t i = job->write_count - 1; i-- > 0;)
        pattern_fill(write, &job->writes[i].pattern);
    uint8_t word[PDU_DATA_MAX];
    bool is_unreadable = point->access == ACCESS_WRITE_ONLY;
    job->is_unreadable[job->write_count - 1] |= is_unreadable;
    if (job->leaves_words_open || pattern_is_whole(write))
        return WRITE_READY;
    if (!need(job, point->span, is_unreadable, word))
        return WRITE_NEEDS_DATA;
    struct pattern held = pattern_whole(point->span, word);
    pattern_fill(write, &held);
    return WRITE_READY;
}

static const char *find_argument(const struct argument *arguments, size_t count, const char *name)
{
    for (size_t i = 0; i < count; i++)
        if (strcasecmp(arguments[i].name, name) == 0)
            return arguments[i].value;
    return NULL;
}

const char *write_step_value(const struct step *step, const struct argument *arguments,
                             size_t count)
{
    return step->constant ? step->constant
                          : find_argument(arguments, count, step->point->caption.name);
}

static bool check_arguments(const struct command *command, const struct argument *arguments,
                            size_t count, struct write_job *job)
{
    bool complete = count == command->parameter_count;
    for (size_t i = 0; i < command->parameter_count; i++)
        complete &= find_argument(arguments, count, command->parameters[i]->caption.name) != NULL;
    if (complete)
        return true;
    say(job->error, sizeof job->error, "%s takes %s", command->caption.name,
        command->parameter_count ? "exactly these parameters: " : "no parameters");
    for (size_t i = 0; i < command->parameter_count; i++)
        say(job->error, sizeof job->error, "%s%s", i ? ", " : "",
            command->parameters[i]->caption.name);
    return false;
}

static enum write_status plan_steps(const struct profile *profile, const struct command *command,
                                    const struct argument *arguments, size_t argument_count,
                                    struct write_job *job)
{
    enum write_status status = WRITE_READY;
    job->write_count = 0;
    for (size_t i = 0; i < command->step_count && status != WRITE_REFUSED; i++) {
        const struct step *step = &command->steps[i];
        enum write_status outcome =
            take_step(step, write_step_value(step, arguments, argument_count), job);
        if (outcome != WRITE_READY)
            status = outcome;
    }
    for (size_t i = 0; i < job->write_count; i++)
        job->writes[i].function = profile_write_function(profile, job->writes[i].pattern.span);
    return status;
}

enum write_status write_plan_command(const struct profile *profile, const struct command *command,
                                     const struct argument *arguments, size_t argument_count,
                                     struct write_job *job)
{
    job->request_count = 0;
    *job->error = '\0';
    if (!check_arguments(command, arguments, argument_count, job))
        return WRITE_REFUSED;
    enum write_status status = plan_steps(profile, command, arguments, argument_count, job);
    if (status != WRITE_READY || job->leaves_words_open)
        return status;
    for (const struct partial_write *write = job->writes; write < job->writes + job->write_count;
         write++)
        pdu_make_write(&job->requests[job->request_count++], write->function, write->pattern.span,
                       write->pattern.data);
    return status;
}

void write_plan_constants(const struct profile *profile, const struct command *command,
                          struct write_job *job)
{
    job->leaves_words_open = true;
    job->need_count = 0;
    *job->error = '\0';
    plan_steps(profile, command, NULL, 0, job);
}

enum write_status write_plan_point(const struct profile *profile, const struct point *point,
                                   const char *value, struct write_job *job)
{
    if (point->access == ACCESS_READ_ONLY) {
        job->request_count = 0;
        snprintf(job->error, sizeof job->error, "%s is read-only", point->caption.name);
        return WRITE_REFUSED;
    }
    struct step step = {point, value, false};
    struct command command = {.caption = point->caption, .steps = &step, .step_count = 1};
    return write_plan_command(profile, &command, NULL, 0, job);
}
