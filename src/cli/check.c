#include "src/cli/command.h"
#include "src/config/print.h"

#include <unistd.h>

static const char help[] =
    "Usage: mbgate check [OPTION]...\n"
    "\n"
    "Checks a configuration without opening any port. It prints the settings, the unit\n"
    "map and the longest time that a master may have to wait. If the file has errors, it\n"
    "prints each as FILE:LINE: cause, and exits with status 3.\n"
    "\n"
    "  -c, --config FILE   the configuration; default " DEFAULT_CONFIGURATION "\n"
    "  -s, --short         leave out the settings that are at their defaults\n"
    "      --unit N        print only the settings of this unit ID (also --slave)\n"
    "  -h, --help          this text\n"
    "\n"
    "Example:\n"
    "  mbgate check --short -c plant.ini\n";

static int print(const char *command, const struct settings *settings, int unit, bool is_short)
{
    if (unit == NONE)
        (is_short ? settings_print_short : settings_print)(settings, stdout);
    else if (!settings_print_unit(settings, (unsigned)unit, is_short, stdout))
        return usage_error(command, "unit %d leads to no device; the unit map shows those that do",
                           unit);
    if (!is_short && isatty(STDOUT_FILENO) && fflush(stdout) == 0)
        fputs("\nNo errors. With --short, this shows only what differs from the defaults.\n",
              stderr);
    return STATUS_OK;
}

int command_check(int argc, char **argv)
{
    static const struct option options[] = {{"config", required_argument, NULL, 'c'},
                                            {"short", no_argument, NULL, 's'},
                                            UNIT_OPTIONS('u'),
                                            {"help", no_argument, NULL, 'h'},
                                            {0}};
    const char *path = NULL;
    bool is_short = false;
    int unit = NONE;
    for (int option; (option = next_option(argc, argv, ":c:sh", options)) != -1;) {
        if (option == 'h' || option == '?')
            return end_at_option(option, help);
        if (option == 'u' && !take_unit(argv[0], optarg, &unit))
            return STATUS_USAGE;
        if (option == 'c')
            path = optarg;
        is_short |= option == 's';
    }
    if (optind < argc)
        return usage_error(argv[0], "unexpected \"%s\"; a file is named with -c", argv[optind]);
    if (!path && !(path = default_configuration()))
        return no_configuration(argv[0], "");

    struct settings *settings = settings_load(path, stderr);
    if (!settings)
        return STATUS_CONFIGURATION;
    int status = print(argv[0], settings, unit, is_short);
    settings_free(settings);
    return status;
}
