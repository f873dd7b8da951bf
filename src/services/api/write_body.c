/* From a request's path and body to an order. Each take_ function returns what is wrong, or NULL.
 */
#include "src/services/api/writes.h"
#include "src/services/arguments.h"

#include <string.h>

enum {
    BODY_WORDS_MAX = 300 /* how much of a body is logged */
};

static const char *take_arguments(struct order *order, json_t *body)
{
    return arguments_from_json(&order->what, &order->texts, body);
}

static const char *take_value(struct order *order, json_t *body)
{
    if (json_object_size(body) != 1 || !json_object_get(body, "value"))
        return "the body must be {\"value\": VALUE}";
    return take_arguments(order, body);
}

static const char *take_data(const json_t *values, struct reading *data)
{
    bool bits = data->span.table == TABLE_COIL;
    size_t count = json_array_size(values);
    if (count == 0 || count > (bits ? WRITE_BITS_MAX : WRITE_REGISTERS_MAX))
        return "values must be a list of 1 to 123 registers or 1968 coils";
    data->span.count = (unsigned)count;
    for (unsigned i = 0; i < count; i++) {
        const json_t *item = json_array_get(values, i);
        json_int_t value = json_is_true(item) ? 1 : json_integer_value(item);
        if ((!json_is_integer(item) && !json_is_boolean(item)) || value < (bits ? 0 : INT16_MIN) ||
            value > (bits ? 1 : UINT16_MAX))
            return "a register takes a whole number from -32768 to 65535, and a coil 0 or 1";
        if (!bits)
            word_put(data->data + 2 * i, (unsigned)value);
        else if (value)
            bit_set(data->data, i);
    }
    return span_end(data->span) > TABLE_SIZE ? "this writes past address 65535" : NULL;
}

static uint8_t usual_function(struct span span)
{
    return span.count == 1 ? table_write_one(span.table) : table_write_many(span.table);
}

static const char *take_registers(struct order *order, json_t *body)
{
    const char *table = "holding";
    json_int_t address;
    json_t *values;
    struct reading data = {0};
    if (json_unpack(body, "{s?s sI so !}", "table", &table, "address", &address, "values", &values))
        return "the body must be {\"table\": TABLE, \"address\": NUMBER, \"values\": [NUMBER, "
               "...]}";
    if (!table_from_name(table, &data.span.table) || !table_is_writable(data.span.table))
        return "table must be coil or holding";
    if (address < 0 || address > UINT16_MAX)
        return "address must be from 0 to 65535";
    data.span.first = (unsigned)address;
    const char *error = take_data(values, &data);
    if (error)
        return error;
    const struct profile *profile = order->profile;
    uint8_t function =
        profile ? profile_write_function(profile, data.span) : usual_function(data.span);
    if (!function)
        return "with its functions and max_write, the device cannot take this in one request";
    pdu_make_write(&order->what.raw, function, data.span, data.data);
    return NULL;
}

static const char *take_others(struct order *order, const char *others)
{
    if (!others)
        return NULL;
    order->what.others = strcmp(others, "off") == 0 ? OTHERS_OFF : OTHERS_KEEP;
    return order->what.others == OTHERS_OFF || strcmp(others, "keep") == 0
               ? NULL
               : "others must be off or keep";
}

/* The body is JSON whatever its content type says, since curl calls it a form. */
static void place(struct http_request *request, struct order *order, const char *name,
                  const char *(*take_body)(struct order *order, json_t *body))
{
    json_error_t syntax;
    json_t *body = request->body_length == 0 ? json_object()
                                             : json_loadb(request->body, request->body_length,
                                                          JSON_REJECT_DUPLICATES, &syntax);
    const char *error = "the body must be a JSON object";
    if (!body && request->body_length > 0 &&
        json_error_code(&syntax) == json_error_numeric_overflow)
        error = "a number is too large for JSON; send it as a string";
    snprintf(order->words, sizeof order->words, "%.64s%s%.*s", name, *request->body ? " " : "",
             BODY_WORDS_MAX, request->body);
    if (json_is_object(body))
        error = take_body(order, body);
    json_decref(body);
    if (!error)
        error = take_others(order, http_query(request, "others"));
    if (error) {
        json_decref(order->texts);
        http_answer_error(request, MHD_HTTP_BAD_REQUEST, "%s", error);
    } else {
        write_start(request, order);
    }
}

void api_put_point(struct http_request *request)
{
    struct unit unit;
    const struct point *point = point_of_request(request, &unit);
    if (point)
        place(request, &(struct order){.what = {unit.id, .point = point}}, point->caption.name,
              take_value);
}

void api_post_command(struct http_request *request)
{
    struct unit unit;
    if (!unit_with_profile(request, &unit))
        return;
    const struct command *command = profile_command(unit.profile, request->arguments[1]);
    if (command)
        place(request, &(struct order){.what = {unit.id, .command = command}},
              command->caption.name, take_arguments);
    else
        http_answer_error(request, MHD_HTTP_NOT_FOUND, "unit %u has no command named %s", unit.id,
                          request->arguments[1]);
}

void api_put_registers(struct http_request *request)
{
    struct unit unit;
    if (unit_of_request(request, &unit))
        place(request, &(struct order){.what.unit = unit.id, .profile = unit.profile}, "registers",
              take_registers);
}
