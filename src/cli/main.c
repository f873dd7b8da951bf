#include "gateway/base/bytes.h"
#include "src/base/path.h"
#include "src/cli/command.h"

#include <stdio.h>
#include <string.h>

static const struct {
    const char *name, *summary;
    int (*run)(int argc, char **argv);
} commands[] = {
    {"run", "run the gateway in the foreground", command_run},
    {"setup", "let the gateway be set up in a browser", command_setup},
    {"check", "check a configuration and print what it means", command_check},
    {"reload", "make a running gateway read its configuration again", command_reload},
    {"scan", "find the devices on a line, and print a configuration", command_scan},
    {"import", "make a profile from a table or a SunSpec device", command_import},
    {"read", "read registers or named points", command_read},
    {"write", "write registers or points, or run a command", command_write},
    {"status", "show how a running gateway's buses, devices and masters are", command_status},
    {"monitor", "watch a running gateway's frames, or capture them", command_monitor},
    {"mbusd", "run the gateway from mbusd's flags or file", command_mbusd},
};

static void print_help(FILE *out)
{
    fputs("Usage: mbgate COMMAND [OPTION]...\n\n"
          "A Modbus TCP-to-RTU gateway and multi-master protocol bridge.\n\nCommands:\n",
          out);
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        fprintf(out, "  %-9s %s\n", commands[i].name, commands[i].summary);
    fputs("\n\"mbgate COMMAND --help\" explains one. \"mbgate --version\" prints the version.\n",
          out);
}

static int dispatch(int argc, char **argv)
{
    if (argc > 0 && strcmp(path_file_name(argv[0]), "mbusd") == 0)
        return command_mbusd(argc, argv);
    if (argc < 2) {
        print_help(stderr);
        return STATUS_USAGE;
    }
    const char *name = argv[1];
    if (strcmp(name, "--help") == 0 || strcmp(name, "-h") == 0 || strcmp(name, "help") == 0) {
        print_help(stdout);
        return STATUS_OK;
    }
    if (strcmp(name, "--version") == 0) {
        printf("mbgate %s%s%s%s%s\n", MBGATE_VERSION, MBGATE_TLS ? "" : " (without TLS)",
               MBGATE_HTTP ? "" : " (without HTTP)", MBGATE_MQTT ? "" : " (without MQTT)",
               MBGATE_CSV ? "" : " (without table import)");
        return STATUS_OK;
    }
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        if (strcmp(name, commands[i].name) == 0)
            return commands[i].run(argc - 1, argv + 1);
    fprintf(stderr, "mbgate: unknown command \"%s\"\nTry \"mbgate --help\".\n", name);
    return STATUS_USAGE;
}

int main(int argc, char **argv)
{
    int status = dispatch(argc, argv);
    if ((fflush(stdout) != 0 || ferror(stdout)) && status == STATUS_OK) {
        fputs("mbgate: cannot write to standard output\n", stderr);
        return STATUS_FAILED;
    }
    return status;
}
