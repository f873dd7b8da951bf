#include "tests/simulation/sites/config_text.h"

#include "src/config/settings.h"

#include <err.h>
#include <stdlib.h>
#include <string.h>

void config_text_set(struct config_text *text, const char *section, const char *key,
                     const char *value)
{
    size_t i = 0;
    while (i < text->count &&
           (strcmp(text->lines[i].section, section) != 0 || strcmp(text->lines[i].key, key) != 0))
        i++;
    if (i == CONFIG_LINES_MAX)
        errx(2, "the configuration has too many lines");
    text->count += i == text->count;
    struct config_line *line = &text->lines[i];
    snprintf(line->section, sizeof line->section, "%s", section);
    snprintf(line->key, sizeof line->key, "%s", key);
    snprintf(line->value, sizeof line->value, "%s", value);
}

/* Nothing opens the ports that are named here. */
void config_text_start(struct config_text *text, const struct plan *plan,
                       const struct config_text *extra)
{
    char value[CONFIG_WORDS_SIZE];
    text->count = 0;
    config_text_set(text, "listen main", "bind", "127.0.0.1:5020");
    if (plan->link == LINK_RTU) {
        snprintf(value, sizeof value, "%u", plan->baud);
        config_text_set(text, BUS_SECTION, "device", "/dev/simulated");
        config_text_set(text, BUS_SECTION, "baud", value);
        config_text_set(text, BUS_SECTION, "format", "8N2");
    } else {
        config_text_set(text, BUS_SECTION, "connect", "127.0.0.1:5021");
        config_text_set(text, BUS_SECTION, "protocol", link_kind_names[plan->link]);
    }
    snprintf(value, sizeof value, "1-%zu", plan->slave_count);
    config_text_set(text, BUS_SECTION, "units", value);
    if (plan->has_max_silence)
        config_text_set(text, "unit 1", "max_silence", "1s");
    for (const struct config_line *line = extra->lines; line < extra->lines + extra->count; line++)
        config_text_set(text, line->section, line->key, line->value);
}

static FILE *open_text(char **bytes, size_t *length)
{
    FILE *file = open_memstream(bytes, length);
    if (!file)
        errx(2, "out of memory");
    return file;
}

struct settings *config_text_load(const struct config_text *text)
{
    char *bytes, *errors;
    size_t length, errors_length;
    FILE *file = open_text(&bytes, &length);
    const char *section = "";
    for (const struct config_line *line = text->lines; line < text->lines + text->count; line++) {
        if (strcmp(section, line->section) != 0)
            fprintf(file, "[%s]\n", line->section);
        section = line->section;
        fprintf(file, "%s = %s\n", line->key, line->value);
    }
    fclose(file);

    file = open_text(&errors, &errors_length);
    struct settings *settings = settings_parse("site.ini", bytes, length, file);
    fclose(file);
    if (!settings)
        printf("%s%s", bytes, errors);
    free(bytes);
    free(errors);
    return settings;
}
