#include "src/config/profile/load.h"

#include "src/base/embedded.h"
#include "src/base/path.h"
#include "src/config/profile/draft.h"
#include "src/ini/text.h"

#include <ctype.h>
#include <string.h>

extern const struct embedded_file builtin_profiles[];

enum kind {
    KIND_DEVICE,
    KIND_POINT,
    KIND_COMMAND,
    KIND_PARAMETER
};

static const char *const kinds[] = {"device", "point", "command", "parameter"};

/* Names go into URLs and command lines, so they are kept plain. */
static bool name_caption(const struct section *section, const char *text, struct caption *caption)
{
    char *name = arena_text(section->source->arena, text, strlen(text));
    bool is_plain = isalpha((unsigned char)*name) && strlen(name) < NAME_SIZE;
    for (char *at = name; *at; at++) {
        is_plain &= isalnum((unsigned char)*at) || *at == '_' || *at == '-';
        *at = (char)tolower((unsigned char)*at);
    }
    caption->name = name;
    if (!caption->label)
        caption->label = name;
    return is_plain || section_error(section, NULL,
                                     "needs a name of at most %d letters, digits, _ and -, "
                                     "starting with a letter",
                                     NAME_SIZE - 1);
}

static bool has_room(const struct section *section, const struct array *drafts, size_t max)
{
    return drafts->count < max ||
           section_error(section, NULL, "there can be at most %zu of these sections", max);
}

static void report_repeat(const struct section *section, const struct section *earlier)
{
    section_error(section, NULL, "this name is already taken on line %u", earlier->line);
}

/* Points and commands share their names, as `mbgate write` takes either. */
static void check_name_is_new(const struct profile_draft *draft, const struct section *section,
                              const char *name)
{
    const struct point_draft *points = draft->points.items;
    const struct command_draft *commands = draft->commands.items;
    for (size_t i = 0; i < draft->points.count; i++)
        if (strcmp(points[i].point.caption.name, name) == 0)
            report_repeat(section, points[i].section);
    for (size_t i = 0; i < draft->commands.count; i++)
        if (strcmp(commands[i].command.caption.name, name) == 0)
            report_repeat(section, commands[i].section);
}

static void read_device(struct profile_draft *draft, const struct section *section)
{
    if (draft->profile.device_section) {
        section_error(section, NULL, "this section already stands on line %u",
                      draft->profile.device_section->line);
        return;
    }
    if (*section->name)
        section_error(section, NULL, "[device] takes no name; use title = TEXT");
    draft->profile.device_section = section;
    options_read(profile_options, section, draft);
}

static void read_point(struct profile_draft *draft, const struct section *section)
{
    struct point_draft point = {.section = section};
    options_read(point_options, section, &point);
    if (!name_caption(section, section->name, &point.point.caption) ||
        !has_room(section, &draft->points, PROFILE_POINTS_MAX))
        return;
    check_name_is_new(draft, section, point.point.caption.name);
    *(struct point_draft *)array_add(&draft->arena, &draft->points, sizeof point) = point;
}

static void read_command(struct profile_draft *draft, const struct section *section)
{
    struct command_draft command = {.section = section};
    options_read(command_options, section, &command);
    if (!name_caption(section, section->name, &command.command.caption) ||
        !has_room(section, &draft->commands, PROFILE_COMMANDS_MAX))
        return;
    check_name_is_new(draft, section, command.command.caption.name);
    *(struct command_draft *)array_add(&draft->arena, &draft->commands, sizeof command) = command;
}

static void read_parameter(struct profile_draft *draft, const struct section *section)
{
    struct point_draft parameter = {.section = section};
    options_read(parameter_options, section, &parameter);
    struct array names = text_split(&draft->arena, section->name, " ");
    if (names.count != 2) {
        section_error(section, NULL, "expected [parameter COMMAND NAME]");
        return;
    }
    parameter.command = ((const char **)names.items)[0];
    if (name_caption(section, ((const char **)names.items)[1], &parameter.point.caption) &&
        has_room(section, &draft->parameters, PROFILE_POINTS_MAX))
        *(struct point_draft *)array_add(&draft->arena, &draft->parameters, sizeof parameter) =
            parameter;
}

struct profile *profile_parse(const char *name, const void *text, size_t length, FILE *errors)
{
    static void (*const readers[])(struct profile_draft *, const struct section *) = {
        [KIND_DEVICE] = read_device,
        [KIND_POINT] = read_point,
        [KIND_COMMAND] = read_command,
        [KIND_PARAMETER] = read_parameter,
    };
    struct arena arena = {0};
    struct profile_draft *draft = arena_alloc(&arena, 1, sizeof *draft);
    struct profile *profile = &draft->profile;
    draft->arena = arena;
    profile->name = text_decode(&draft->arena, name, strlen(name));
    profile->title = path_file_name(profile->name);
    draft->source =
        (struct source){.arena = &draft->arena, .name = profile->name, .errors = errors};

    options_reset(profile_options, &draft->source, draft);
    struct document document = document_parse(&draft->source, text, length);
    for (size_t i = 0; i < document.section_count; i++) {
        int kind = section_kind(&document.sections[i], kinds, COUNT_OF(kinds));
        if (kind >= 0)
            readers[kind](draft, &document.sections[i]);
    }
    if (!document.section_count && !draft->source.error_count)
        source_error(&draft->source, 1, "a profile needs a [device] or a [point NAME] section");
    profile->exceptions = draft->exceptions.items;
    profile->exception_count = draft->exceptions.count;
    points_resolve(draft);
    commands_resolve(draft);
    if (source_finish(&draft->source))
        return profile;
    profile_free(profile);
    return NULL;
}

void profile_free(struct profile *profile)
{
    if (profile)
        arena_free(&((struct profile_draft *)profile)->arena);
}

bool profile_name_is_path(const char *name)
{
    return strpbrk(name, "/.");
}

/* Sets `*failure`, unless the profile was found. */
static struct profile *load(struct source *source, const char **failure)
{
    if (profile_name_is_path(source->name)) {
        size_t length;
        const char *cause;
        const void *text = source_read(source, &length, &cause);
        if (text)
            return profile_parse(source->name, text, length, source->errors);
        *failure = arena_format(source->arena, "cannot read it: %s", cause);
        return NULL;
    }
    const char *names = "";
    for (const struct embedded_file *file = builtin_profiles; file->name; file++) {
        const char *name = arena_text(source->arena, file->name, strcspn(file->name, "."));
        if (keyword_is(source->name, name))
            return profile_parse(name, file->bytes, file->length, source->errors);
        names = arena_format(source->arena, "%s%s, ", names, name);
    }
    *failure = arena_format(source->arena,
                            "no such profile is built in; use %sor a path such as ./my.ini", names);
    return NULL;
}

struct profile *profile_load(const char *name_or_path, FILE *errors)
{
    struct arena arena = {0};
    struct source source = {.arena = &arena, .name = name_or_path, .errors = errors};
    const char *failure = NULL;
    struct profile *profile = load(&source, &failure);
    if (failure)
        source_error(&source, 0, "%s", failure);
    source_finish(&source);
    arena_free(&arena);
    return profile;
}

struct profile *profile_load_named_by(const struct entry *entry)
{
    struct source source = {
        .arena = entry->source->arena, .name = entry->value, .errors = entry->source->errors};
    if (profile_name_is_path(entry->value))
        source.name = source_path(entry->source, entry->value);
    const char *failure = "this profile has errors";
    struct profile *profile = load(&source, &failure);
    if (!profile)
        entry_error(entry, "%s", failure);
    return profile;
}
