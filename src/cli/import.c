/* The front end of src/import/: it reads the file or asks the device, and prints the result. */
#include "src/cli/client/remote.h"
#include "src/cli/import_report.h"
#include "src/import/sunspec/sunspec.h"
#include "src/import/table/table.h"

#include <string.h>

static const char help[] =
    "Usage: mbgate import [OPTION]... FILE > PROFILE.ini\n"
    "       mbgate import --sunspec [OPTION]... > PROFILE.ini\n"
    "\n"
    "Turns a register table, saved as CSV, into a profile. Where a guess could give wrong values,\n"
    "it asks, and prints the command to try next. With --sunspec, it asks the device itself.\n"
    "\n"
    "  --writable            let points be written where the table or SunSpec allows it\n"
    "  -h, --help            this text\n"
    "\n"
    "These say what a table does not:\n"
    "  --numbering KIND      wire (from 0), from-1, modicon (40001 is holding 0), or\n"
    "                        modicon-0 (40000 is holding 0)\n"
    "  --table TABLE         holding or input; and again with coil or discrete, for the bools.\n"
    "                        LINE=TABLE is for the rows from that line on, bool=TABLE for bools\n"
    "  -t, --type TYPE       of rows without one, such as float32; CELL=TYPE explains a spelling\n"
    "  --word-order ORDER    high-first or low-first\n"
    "  --join [PAIRS]        which rows marked high and low are one value: all (if nothing is\n"
    "                        given), none, or those that start on lines such as 12,40\n"
    "  --text-scales HOW     divide, multiply or ignore, for an \"x10\" in a unit or a sentence\n"
    "  --limits KIND         raw or scaled, for the limits of a scaled value\n"
    "  --access KIND         read-write or read-only, with --writable, if no row says that it can\n"
    "                        be written\n"
    "  --column ROLE=COLUMN  by its header, by its number from 1, or none. Roles: address,\n"
    "                        hex-address, end-address, device, name, other-name, description,\n"
    "                        table, function, type, signed, length, bit, order, unit, scale,\n"
    "                        divisor, exponent, decimals, formula, offset, range, min, max,\n"
    "                        access, writable, read-only, ignore\n"
    "  -u, --unit N          whose rows to take, if it lists several devices\n"
    "\n"
    "With --sunspec, the device is reached as by mbgate read:\n"
    "  -H, --host HOST[:PORT], -p, --port N, -c, --config FILE, -u, --unit, --slave N,\n"
    "  --timeout TIME; or --device PATH, --baud N, --format FORMAT, --protocol NAME,\n"
    "  --direction KIND, --echo, --set KEY=VALUE\n"
    "\n"
    "Examples:\n"
    "  mbgate import --numbering modicon meter.csv > meter.ini\n"
    "  mbgate import --sunspec --host 192.168.1.40 --unit 1 > inverter.ini\n"
    "\n"
    "Limits: 1 MiB, 5000 rows, 64 columns, 4096 points.\n"
    "It exits with status 2 if the command line is wrong, and with 3 if it has questions or the\n"
    "file is wrong. With --sunspec, it also has the exit statuses of mbgate read.\n";

enum {
    OPTION_SUNSPEC = OPTION_OWN,
    OPTION_WRITABLE,
    OPTION_JOIN,
    OPTION_FOR_TABLE /* Each option from here on is only handed to the table importer. */
};

static const struct option known[] = {
    {"numbering", required_argument, NULL, OPTION_FOR_TABLE},
    {"table", required_argument, NULL, OPTION_FOR_TABLE + 1},
    {"column", required_argument, NULL, OPTION_FOR_TABLE + 2},
    {"word-order", required_argument, NULL, OPTION_FOR_TABLE + 3},
    {"text-scales", required_argument, NULL, OPTION_FOR_TABLE + 4},
    {"limits", required_argument, NULL, OPTION_FOR_TABLE + 5},
    {"access", required_argument, NULL, OPTION_FOR_TABLE + 6},
    {"type", required_argument, NULL, 't'},
    {"join", optional_argument, NULL, OPTION_JOIN},
    {"writable", no_argument, NULL, OPTION_WRITABLE},
    {"sunspec", no_argument, NULL, OPTION_SUNSPEC},
    {"help", no_argument, NULL, 'h'},
    REMOTE_REACH_OPTIONS,
    {0}};

struct request {
    struct import_options options;
    bool is_sunspec;
    const char *table_flag, *device_flag; /* the last of each kind that was given; or NULL */
};

static const char *flag_of(struct command_line *line, int option)
{
    const struct option *each = known;
    while (each->val != option)
        each++;
    return arena_format(&line->arena, "--%s", each->name);
}

/* getopt takes an optional value only after "=", but no table is likely to be called "all". */
static const char *join_value(struct command_line *line)
{
    const char *next = optind < line->argc ? line->argv[optind] : "";
    bool is_value = strcmp(next, "all") == 0 || strcmp(next, IMPORT_BLANK) == 0 ||
                    strcmp(next, "none") == 0 || (*next && !next[strspn(next, "0123456789,")]);
    return is_value ? line->argv[optind++] : "";
}

static void take_option(struct remote *remote, int option, const char *value,
                        struct request *request)
{
    struct command_line *line = &remote->line;
    const char *flag = flag_of(line, option);
    if (!value)
        value = option == OPTION_JOIN ? join_value(line) : NULL;
    bool is_for_table = option == 't' || option >= OPTION_JOIN;
    if (option == OPTION_SUNSPEC) {
        request->is_sunspec = true;
    } else if ((is_for_table || option == 'u') && value && strstr(value, IMPORT_BLANK)) {
        command_line_error(line, "%s: put one of the question's answers in place of " IMPORT_BLANK,
                           flag);
    } else if (is_for_table || option == OPTION_WRITABLE || option == 'u') {
        import_options_take(&request->options, command_line_entry(line, flag, value ? value : ""));
        request->table_flag = is_for_table ? flag : request->table_flag;
    } else {
        remote_take_option(remote, option, value);
        request->device_flag = flag;
    }
}

static enum status import_file(struct command_line *line, const struct import_options *options)
{
    struct source source = {.arena = &line->arena, .name = line->operands[0], .errors = stderr};
    size_t length = 0;
    const char *failure;
    const void *bytes = source_read(&source, &length, &failure);
    if (!bytes) {
        /* A file that is too large is most likely a whole manual. */
        source_error(&source, 0, "cannot read it: %s%s", failure,
                     length > SOURCE_BYTES_MAX
                         ? "; put only the table in a spreadsheet, and save it as CSV"
                         : "");
        source_finish(&source);
        return STATUS_CONFIGURATION;
    }
    struct import_result result = import_table(source.name, bytes, length, options);
    bool has_profile = import_report(line, source.name, &result, options->writable);
    import_result_free(&result);
    return has_profile ? STATUS_OK : STATUS_CONFIGURATION;
}

static enum status import_device(struct remote *remote, bool writable)
{
    struct sunspec_walk *walk = sunspec_begin();
    struct pdu request = {0}, reply = {0};
    enum status status = STATUS_OK;
    for (struct span span;
         (status == STATUS_OK || status == STATUS_NO_REPLY) && sunspec_next(walk, &span);) {
        pdu_make_read(&request, span);
        status = remote_exchange(remote, &request, &reply, 1);
        sunspec_take(walk, &reply);
    }
    bool has_failed =
        sunspec_is_cut_short(walk) || (status != STATUS_OK && status != STATUS_NO_REPLY);
    struct import_result result = sunspec_end(walk, writable);
    const char *name =
        arena_format(&remote->line.arena, "%s: unit %u", remote->line.source.name, remote->unit);
    if (has_failed)
        status = remote_judge(remote, status, &request, &reply, NULL);
    else
        status = import_report(&remote->line, name, &result, writable) ? STATUS_OK : STATUS_FAILED;
    import_result_free(&result);
    return status;
}

static void check_request(struct command_line *line, const struct request *request)
{
    if (request->is_sunspec && request->table_flag)
        command_line_error(line, "%s is for a table, not for --sunspec", request->table_flag);
    if (request->is_sunspec && line->operand_count)
        command_line_error(line, "--sunspec takes no file; give --host or --device");
    if (!request->is_sunspec && request->device_flag)
        command_line_error(line, "%s needs --sunspec", request->device_flag);
    else if (!request->is_sunspec && line->operand_count != 1)
        command_line_error(line, "expected one file, such as meter.csv, or --sunspec");
}

static enum status run(struct remote *remote)
{
    struct command_line *line = &remote->line;
    struct request request = {0};
    for (int option; (option = command_line_next(line, REMOTE_LETTERS, known)) != -1;) {
        if (option == 'h' || option == '?')
            return end_at_option(option, help);
        take_option(remote, option, optarg, &request);
    }
    check_request(line, &request);
    if (line->source.error_count)
        return STATUS_USAGE;
    if (!request.is_sunspec)
        return import_file(line, &request.options);
    if (request.options.has_unit)
        remote->unit = request.options.unit;
    enum status status = remote_prepare(remote);
    return status == STATUS_OK ? import_device(remote, request.options.writable) : status;
}

int command_import(int argc, char **argv)
{
    struct remote remote;
    remote_open(&remote, argc, argv);
    return remote_close(&remote, run(&remote));
}
