#include "src/cli/command.h"
#include "src/cli/editor.h"
#include "src/cli/json_fields.h"

#include <string.h>
#include <unistd.h>

static const char help[] =
    "Usage: mbgate reload [OPTION]...\n"
    "\n"
    "Makes a running gateway read its configuration again. Either the whole change comes\n"
    "into force, or none of it does. Only root and the gateway's own user may do this.\n"
    "\n"
    "  --advice            first write the advice of mbgate status into the file. Advice that\n"
    "                      needs your consent is only printed.\n" CONTROL_OPTIONS_HELP
    "  -h, --help          this text\n"
    "\n"
    "Exit status:\n"
    "  1  the change cannot be applied, for example because an address is taken\n"
    "  2  the command line is wrong\n"
    "  3  the configuration is wrong\n"
    "  4  the gateway cannot be reached, or you may not reload it\n";

static int tell_outcome(const json_t *answer)
{
    const json_t *messages = json_object_get(answer, "messages");
    for (size_t i = 0; i < json_array_size(messages); i++)
        if (json_is_string(json_array_get(messages, i)))
            fprintf(stderr, "%s\n", json_string_value(json_array_get(messages, i)));
    const char *file = member_text(answer, "file");
    if (member_flag(answer, "reloaded")) {
        printf("reloaded%s%s\n", file[0] ? " " : "; this gateway was not started with a file",
               file);
        return STATUS_OK;
    }
    fputs("mbgate reload: failed; the running configuration stays as it was\n", stderr);
    return member_flag(answer, "valid") ? STATUS_FAILED : STATUS_CONFIGURATION;
}

static int ask(struct control_client *client, const char *command, json_t **answer)
{
    int status = control_client_ask(client, json_pack("{ss}", "command", command), answer);
    control_client_close(client);
    return status;
}

int reload_gateway(void *client)
{
    json_t *answer = NULL;
    int status = ask(client, "reload", &answer);
    if (answer)
        status = tell_outcome(answer);
    json_decref(answer);
    return status;
}

/* Returns how many lines it has written into the text. */
static size_t write_advice(struct editor *editor, const json_t *advice)
{
    size_t count = 0;
    for (size_t i = 0; editor->text && i < json_array_size(advice); i++) {
        const json_t *line = json_array_get(advice, i);
        const char *section = member_text(line, "section"), *key = member_text(line, "key"),
                   *value = member_text(line, "value");
        bool is_left = member_flag(line, "needs_consent");
        printf("%s [%s] %s = %s ; %s\n", is_left ? "left to you:" : "taken:", section, key, value,
               member_text(line, "reason"));
        if (!is_left)
            editor->text = edit_take_advice(&editor->source, editor->text, section, key, value);
        count += !is_left;
    }
    return count;
}

static int take_advice(struct control_client *client, const char *file, const json_t *advice)
{
    struct arena arena = {0};
    struct editor editor;
    struct settings *settings = NULL;
    int status = STATUS_FAILED;
    if (!file[0])
        return usage_error(client->command, "this gateway was not started with a file");
    /* Root takes no gateway's word for which file to write. */
    if (!client->file && geteuid() == 0 && strcmp(file, DEFAULT_CONFIGURATION) != 0)
        return usage_error(client->command, "as root, name the gateway's file with -c");
    file = client->file ? client->file : file;
    if (editor_open(&editor, &arena, client->command, file)) {
        if (write_advice(&editor, advice) == 0)
            puts("there is no advice to take");
        fflush(stdout);
        settings = editor_settings(&editor);
        status = settings ? editor_save(&editor, reload_gateway, client) : STATUS_CONFIGURATION;
    }
    settings_free(settings);
    editor_close(&editor);
    arena_free(&arena);
    return status;
}

static int reload_with_advice(struct control_client *client)
{
    json_t *report = NULL, *source = NULL;
    int status = ask(client, "file", &source);
    status = status == STATUS_OK ? ask(client, "status", &report) : status;
    if (status == STATUS_OK)
        status =
            take_advice(client, member_text(source, "file"), json_object_get(report, "advice"));
    json_decref(report);
    json_decref(source);
    return status;
}

int command_reload(int argc, char **argv)
{
    static const struct option options[] = {{"control", required_argument, NULL, 's'},
                                            {"config", required_argument, NULL, 'c'},
                                            {"advice", no_argument, NULL, 'a'},
                                            {"help", no_argument, NULL, 'h'},
                                            {0}};
    struct control_client client = {.command = argv[0], .changes = true};
    bool takes_advice = false;
    for (int option; (option = next_option(argc, argv, ":c:h", options)) != -1;) {
        if (option == 'h' || option == '?')
            return end_at_option(option, help);
        if (option == 'a')
            takes_advice = true;
        else
            *(option == 's' ? &client.path : &client.file) = optarg;
    }
    if (optind < argc)
        return usage_error(argv[0], "unexpected \"%s\"; a file is named with -c", argv[optind]);
    return takes_advice ? reload_with_advice(&client) : reload_gateway(&client);
}
