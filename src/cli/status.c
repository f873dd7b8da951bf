#include "gateway/gateway.h"
#include "src/cli/command.h"
#include "src/cli/control_client.h"
#include "src/cli/status_text.h"

#include <stdbool.h>

static const char help[] =
    "Usage: mbgate status [OPTION]...\n"
    "\n"
    "Shows how a running gateway is. It lists any problems first, and then each bus,\n"
    "device and master.\n"
    "\n" CONTROL_OPTIONS_HELP
    "      --unit N        list only the device with this unit ID (also --slave)\n"
    "      --json          print everything as one JSON object\n"
    "  -h, --help          this text\n"
    "\n"
    "Examples:\n"
    "  watch mbgate status\n"
    "  mbgate status -c plant.ini --json | jq '.devices[] | select(.online | not)'\n"
    "\n"
    "Exit status:\n"
    "  0  the gateway answered, even if it reported problems\n"
    "  2  the command line is wrong\n"
    "  3  the configuration is wrong\n"
    "  4  the gateway cannot be reached\n";

static bool has_unit(const json_t *units, int unit)
{
    for (size_t i = 0; i < json_array_size(units); i++)
        if (json_integer_value(json_array_get(units, i)) == unit)
            return true;
    return false;
}

/* Removes the rows that belong to other units. Those that belong to none stay if `keeps_general`.
 */
static void keep_rows(json_t *rows, int unit, bool keeps_general)
{
    for (size_t i = json_array_size(rows); i-- > 0;) {
        const json_t *units = json_object_get(json_array_get(rows, i), "units");
        if (!has_unit(units, unit) && !(keeps_general && json_array_size(units) == 0))
            json_array_remove(rows, i);
    }
}

/* For a unit that has no device, all problems stay: a mistyped number must not look well. */
static void keep_only_unit(json_t *status, int unit)
{
    json_t *devices = json_object_get(status, "devices");
    keep_rows(devices, unit, false);
    if (json_array_size(devices) == 0) {
        fprintf(stderr, "mbgate status: no device has been asked as unit %d\n", unit);
        return;
    }
    keep_rows(json_object_get(status, "problems"), unit, true);
    fprintf(stderr, "mbgate status: leaving out all devices but unit %d\n", unit);
}

int command_status(int argc, char **argv)
{
    static const struct option options[] = {{"control", required_argument, NULL, 's'},
                                            {"config", required_argument, NULL, 'c'},
                                            UNIT_OPTIONS('u'),
                                            {"json", no_argument, NULL, 'j'},
                                            {"help", no_argument, NULL, 'h'},
                                            {0}};
    struct control_client client = {.command = argv[0]};
    bool as_json = false;
    int unit = NONE;
    for (int option; (option = next_option(argc, argv, ":c:h", options)) != -1;) {
        if (option == 'h' || option == '?')
            return end_at_option(option, help);
        if (option == 'u' && !take_unit(argv[0], optarg, &unit))
            return STATUS_USAGE;
        if (option == 's')
            client.path = optarg;
        else if (option == 'c')
            client.file = optarg;
        as_json |= option == 'j';
    }
    if (optind < argc)
        return usage_error(argv[0], "unexpected \"%s\"", argv[optind]);

    json_t *answer = NULL;
    int status = control_client_ask(&client, json_pack("{ss}", "command", "status"), &answer);
    control_client_close(&client);
    if (answer && unit != NONE)
        keep_only_unit(answer, unit);
    if (answer && as_json) {
        json_dumpf(answer, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(15));
        putchar('\n');
    } else if (answer) {
        status_print(answer, stdout);
    }
    json_decref(answer);
    return status;
}
