#include "tools/mbsim/control/console.h"

#include "tools/mbsim/control/command.h"
#include "tools/mbsim/error.h"
#include "tools/mbsim/line/log.h"
#include "tools/mbsim/loop.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    COMMAND_MAX = 4096
};

static char text[COMMAND_MAX + 1];
static size_t text_length; /* runs past COMMAND_MAX while an overlong command is skipped */

/* Splits in place at blanks outside double quotes. */
static int split(char *from, char **words)
{
    int count = 0;
    while (*(from += strspn(from, " \t\r"))) {
        char *to = words[count++] = from;
        bool quoted = false;
        for (; *from && (quoted || !strchr(" \t\r", *from)); from++) {
            if (*from == '"')
                quoted = !quoted;
            else
                *to++ = *from;
        }
        if (quoted)
            error_set("a quote is not closed");
        from += *from != '\0';
        *to = '\0';
    }
    return count;
}

static void answer(char **words, int count)
{
    char *result = NULL;
    size_t length = 0;
    FILE *stream = open_memstream(&result, &length);
    if (!stream)
        error_set("out of memory");
    bool done = !error_pending() && command_run(words, count, stream);
    if (stream)
        fclose(stream);
    log_flush(); /* whoever sees the answer finds every earlier frame in the log */
    if (done)
        printf("ok%s%s\n", length ? " " : "", result);
    else
        printf("error %s\n", error_take());
    fflush(stdout);
    free(result);
}

static void end_command(void)
{
    char *words[COMMAND_MAX / 2 + 1];
    int count = 0;
    if (text_length > COMMAND_MAX) {
        error_set("a command has at most %d characters", COMMAND_MAX);
    } else {
        text[text_length] = '\0';
        if (text[strspn(text, " \t")] != '#')
            count = split(text, words);
    }
    text_length = 0;
    if (count > 0 || error_pending())
        answer(words, count);
}

/* False at the end of the input. */
static bool read_commands(void)
{
    char chunk[COMMAND_MAX];
    ssize_t count = read(STDIN_FILENO, chunk, sizeof chunk);
    for (ssize_t i = 0; i < count; i++) {
        if (chunk[i] == '\n')
            end_command();
        else if (text_length <= COMMAND_MAX)
            text[text_length++] = chunk[i];
    }
    if (count <= 0)
        end_command();
    return count > 0;
}

static void on_input(void *watch)
{
    if (!read_commands())
        loop_remove(watch);
}

void console_open(void)
{
    /* Last, so that a command acts after whatever a client did before it was given. */
    static struct watch watch = {STDIN_FILENO, on_input, &watch, .last = true};
    struct stat status;
    /* epoll refuses a regular file, which never blocks anyway. */
    if (!loop_add(&watch) && fstat(STDIN_FILENO, &status) == 0 && S_ISREG(status.st_mode))
        while (read_commands())
            continue;
}
