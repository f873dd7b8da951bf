#include "gateway/modbus/names.h"
#include "src/cli/client/print.h"
#include "src/cli/client/writes.h"

#include <float.h>

static const char help[] =
    "Usage: mbgate write [OPTION]... TABLE ADDRESS VALUE...\n"
    "       mbgate write [OPTION]... NUMBER VALUE...\n"
    "       mbgate write [OPTION]... --profile NAME POINT=VALUE...\n"
    "       mbgate write [OPTION]... --profile NAME COMMAND [[PARAMETER=]VALUE]...\n"
    "\n"
    "Writes to a device over Modbus TCP or on a serial port. It asks for no confirmation, even\n"
    "to start a motor, and it never repeats a write. TABLE is coil or holding, and addresses\n"
    "count from 0. NUMBER is a register as manuals number it, so 40001 means holding 0.\n"
    "\n"
    "  -f, --function N        use function 16 or 15, for a device that lacks 6 or 5\n"
    "  --one-by-one            send each write only when the one before is confirmed\n"
    "  --others WORD           the other bits of a word that cannot be read back\n" REMOTE_HELP "\n"
    "Examples:\n"
    "  mbgate write --host 192.0.2.7:502 --unit 1 holding 100 50 100\n"
    "  mbgate write --function 16 holding 683 -2048\n"
    "  mbgate write --device /dev/ttyUSB0 --baud 9600 --format 8N1 40101 50\n"
    "  mbgate write coil 0 on off on\n"
    "  mbgate write --profile weg-wecc300 speed_reference 30\n"
    "  mbgate write -c /etc/mbgate/mbgate.ini --unit 3 stop\n"
    "\n"
    "Exit status:\n"
    "  2  the command line is wrong\n"
    "  3  the configuration or profile is wrong\n"
    "  4  the server or the port cannot be reached\n"
    "  5  the device did not answer\n"
    "  6  the answer was an exception\n";

enum {
    OPTION_ONE_BY_ONE = OPTION_OWN,
    OPTION_OTHERS
};

/* Tells what became of one write, and adds that to `outcomes`. */
static enum status report(const struct remote *remote, enum status status,
                          const struct pdu *request, const struct pdu *reply, json_t *outcomes)
{
    struct span span = {0};
    pdu_write_span(request, &span);
    json_t *outcome =
        json_pack("{ss si si si}", "table", table_name(span.table), "address", (int)span.first,
                  "count", (int)span.count, "function", (int)request->bytes[0]);
    status = remote_judge(remote, status, request, reply, outcome);
    json_object_set_new(outcome, "confirmed", json_boolean(status == STATUS_OK));
    json_array_append_new(outcomes, outcome);
    if (status == STATUS_OK && !remote->json)
        printf("wrote %s\n", phrase_span(span).text);
    return status;
}

/* Returns the status of the first write that fails, whose cause it copies to `result`. */
static enum status send_writes(struct remote *remote, const struct writes *writes, json_t *result)
{
    const struct write_job *job = &writes->job;
    size_t batch = writes->one_by_one || remote->device ? 1 : job->request_count, done = 0;
    json_t *outcomes = json_array();
    enum status first = STATUS_OK;
    while (done < job->request_count && first == STATUS_OK) {
        struct pdu replies[COMMAND_STEPS_MAX];
        enum status exchanged = remote_exchange(remote, job->requests + done, replies, batch);
        for (size_t i = 0; i < batch; i++, done++) {
            enum status status =
                report(remote, exchanged, &job->requests[done], &replies[i], outcomes);
            if (status == STATUS_OK || first != STATUS_OK)
                continue;
            first = status;
            const json_t *outcome = json_array_get(outcomes, done);
            json_object_set(result, "error", json_object_get(outcome, "error"));
            json_object_set(result, "exception", json_object_get(outcome, "exception"));
        }
    }
    if (done < job->request_count)
        fprintf(stderr, "mbgate write: stopped there, with %zu of %zu writes not sent\n",
                job->request_count - done, job->request_count);
    json_object_set_new(result, "writes", outcomes);
    return first;
}

static enum status carry_out(struct remote *remote, struct writes *writes)
{
    json_t *result = json_pack("{si}", "unit", (int)remote->unit);
    enum status status = remote_is_by_number(remote) ? writes_by_number(remote, writes)
                                                     : writes_by_name(remote, writes, result);
    if (status == STATUS_OK)
        status = send_writes(remote, writes, result);
    if (remote->json && status != STATUS_USAGE)
        print_json(result, DBL_DIG);
    else
        json_decref(result);
    return status;
}

static enum status run(struct remote *remote)
{
    static const struct option options[] = {REMOTE_OPTIONS,
                                            {"function", required_argument, NULL, 'f'},
                                            {"one-by-one", no_argument, NULL, OPTION_ONE_BY_ONE},
                                            {"others", required_argument, NULL, OPTION_OTHERS},
                                            {0}};
    struct command_line *line = &remote->line;
    struct writes writes = {0};
    for (int option; (option = command_line_next(line, REMOTE_LETTERS "f:", options)) != -1;) {
        if (option == 'h' || option == '?')
            return end_at_option(option, help);
        if (option == 'f')
            command_line_number(line, "--function", optarg, FUNCTION_WRITE_COIL,
                                FUNCTION_WRITE_REGISTERS, &writes.function);
        else if (option == OPTION_ONE_BY_ONE)
            writes.one_by_one = true;
        else if (option == OPTION_OTHERS)
            writes.others = optarg;
        else
            remote_take_option(remote, option, optarg);
    }

    enum status status = remote_prepare(remote);
    if (status == STATUS_OK && remote->list)
        print_profile(remote->profile, remote->json);
    return status != STATUS_OK || remote->list ? status : carry_out(remote, &writes);
}

int command_write(int argc, char **argv)
{
    struct remote remote;
    remote_open(&remote, argc, argv);
    return remote_close(&remote, run(&remote));
}
