/* Turns on setting up in the browser. Running it again makes nothing anew. */
#include "src/cli/command_line.h"
#include "src/cli/editor.h"
#include "src/cli/setup/host.h"
#include "src/io/certificate.h"
#include "src/services/control/folder.h"

#include <errno.h>
#include <fcntl.h>
#include <pwd.h>
#include <string.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#define DEFAULT_BIND "0.0.0.0:8443"
#define SERVICE_USER "mbgate"
enum {
    TOKEN_BYTES = 16
};

static const char help[] =
    "Usage: mbgate setup [OPTION]...\n"
    "\n"
    "Lets you configure the gateway in a browser. It makes a certificate and three tokens,\n"
    "names them in [http], and lets the gateway save its configuration. Then it prints the\n"
    "address to open and the token to sign in with. Run it again to see those again.\n"
    "\n"
    "  -c, --config FILE   the configuration; default " DEFAULT_CONFIGURATION ".\n"
    "                      It is made if it is missing.\n"
    "  --bind HOST:PORT    where the console listens; default " DEFAULT_BIND ". You must give\n"
    "                      it if [http] serves plain HTTP now, as HTTPS will take its place.\n"
    "  --user NAME         the user who runs the gateway; by default that is " SERVICE_USER "\n"
    "                      for the default file, and you for any other\n"
    "  -h, --help          this text\n"
    "\n"
    "Exit status:\n"
    "  1  a file cannot be written, or the gateway did not take the change\n"
    "  2  the command line is wrong\n"
    "  3  the configuration is wrong\n";

struct job {
    struct command_line line;
    const char *file, *bind;
    bool is_service, is_running, needs_restart;
    bool is_for_other; /* Another user runs the gateway, and it has this ID and group. */
    uid_t user;
    gid_t group;
    struct editor editor;
};

static const struct {
    const char *key, *name;
} tokens[] = {{"setup_token_file", "setup-token"},
              {"token_file", "token"},
              {"view_token_file", "view-token"}};

static bool cannot(const char *deed, const char *path)
{
    fprintf(stderr, "mbgate setup: cannot %s %s: %s%s\n", deed, path, strerror(errno),
            errno == EACCES || errno == EPERM ? "; use sudo" : "");
    return false;
}

static const char *value_of(struct job *job, const char *key)
{
    struct document document = edit_document(&job->line.arena, job->file, job->editor.text);
    for (size_t i = 0; i < document.section_count; i++)
        if (section_is(&document.sections[i], "http", "") &&
            section_find(&document.sections[i], key))
            return section_find(&document.sections[i], key)->value;
    return NULL;
}

static bool set(struct job *job, const char *key, const char *value)
{
    struct editor *editor = &job->editor;
    editor->text = edit_apply(&editor->source, editor->text,
                              &(struct change){CHANGE_SET, "http", "", key, &value, 1});
    return editor->text || source_finish(&editor->source);
}

/* A file that exists keeps its text. An earlier run may have made it for root alone. */
static bool adopt(const struct job *job, const char *path, struct file_rights rights)
{
    struct stat status;
    if (!job->is_for_other)
        return true;
    bool is_plain = lstat(path, &status) == 0 && S_ISREG(status.st_mode);
    bool is_as_made = is_plain && status.st_uid == rights.owner && status.st_gid == rights.group &&
                      (status.st_mode & ~(mode_t)S_IFMT) == rights.mode;
    if (!is_as_made && !(is_plain && status.st_uid == 0)) {
        fprintf(stderr, "mbgate setup: %s is not a plain file of root's; remove it\n", path);
        return false;
    }
    return (chown(path, rights.owner, rights.group) == 0 && chmod(path, rights.mode) == 0) ||
           cannot("share", path);
}

/* The gateway's user can read a secret, but not its group, which operators join for `status`. */
static bool provide(struct job *job, const char *key, const char *name, const char *text)
{
    const char *path = source_path(&job->editor.source, name);
    struct file_rights rights = job->is_for_other
                                    ? (struct file_rights){job->user, 0, S_IRUSR}
                                    : (struct file_rights){(uid_t)-1, (gid_t)-1, S_IRUSR | S_IWUSR};
    return (file_create(AT_FDCWD, path, text, strlen(text), rights) ||
            (errno == EEXIST ? adopt(job, path, rights) : cannot("make", path))) &&
           set(job, key, name);
}

static bool provide_tokens(struct job *job)
{
    for (size_t i = 0; i < COUNT_OF(tokens); i++) {
        uint8_t bytes[TOKEN_BYTES];
        const char *token = "\n";
        if (getrandom(bytes, sizeof bytes, 0) != sizeof bytes)
            return cannot("make", "a token");
        for (size_t j = 0; j < sizeof bytes; j++)
            token = arena_format(&job->line.arena, "%02x%s", bytes[j], token);
        if (!value_of(job, tokens[i].key) && !provide(job, tokens[i].key, tokens[i].name, token))
            return false;
    }
    return true;
}

static bool provide_certificate(struct job *job)
{
    const char *certificate = NULL, *key = NULL, *failure = NULL;
    if (!MBGATE_TLS || value_of(job, "certificate"))
        return true;
    if (MBGATE_TLS)
        failure =
            certificate_make(&job->line.arena, host_names(&job->line.arena), &certificate, &key);
    const char *path = source_path(&job->editor.source, "console.crt");
    if (!failure &&
        access(path, F_OK) != access(source_path(&job->editor.source, "console.key"), F_OK))
        failure = "only one of console.crt and console.key is there; remove it";
    if (failure)
        fprintf(stderr, "mbgate setup: cannot make %s: %s\n", path, failure);
    return !failure && provide(job, "key", "console.key", key) &&
           provide(job, "certificate", "console.crt", certificate);
}

static int put_in_force(void *context)
{
    struct job *job = context;
    if (job->needs_restart)
        return host_restart_service() ? STATUS_OK : STATUS_FAILED;
    if (job->is_running)
        return reload_gateway(
            &(struct control_client){.command = "setup", .file = job->file, .changes = true});
    printf("No gateway runs this file yet. Start one with: mbgate run -c %s\n", job->file);
    return STATUS_OK;
}

/* The gateway's user can name any file in the configuration, and root must not show that for it. */
static bool may_show(const struct job *job, const struct stat *status)
{
    return !job->is_for_other || status->st_uid == job->user || (status->st_mode & S_IROTH) ||
           (status->st_gid == job->group && (status->st_mode & S_IRGRP));
}

static const char *read_named(struct job *job, const char *path, bool is_shown)
{
    char *text = arena_alloc(&job->line.arena, SOURCE_BYTES_MAX + 1, 1);
    struct stat status;
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (fd < 0 || fstat(fd, &status) != 0 || read(fd, text, SOURCE_BYTES_MAX) < 0) {
        cannot("read", path);
        text = NULL;
    } else if (is_shown && !may_show(job, &status)) {
        fprintf(stderr, "mbgate setup: %s is not shown, as the gateway's user cannot read it\n",
                path);
        text = NULL;
    }
    if (fd >= 0)
        close(fd);
    return text;
}

static bool tell(struct job *job, const struct http_settings *http)
{
    struct arena *arena = &job->line.arena;
    const char *token = read_named(job, http->setup_token_file, true), *fingerprint = NULL;
    const char *pem = http->certificate ? read_named(job, http->certificate, false) : "";
    if (!token || !pem)
        return false;
    bool is_anywhere =
        strcmp(http->bind.host, "0.0.0.0") == 0 || strcmp(http->bind.host, "::") == 0;
    puts("\nOpen this address in a browser:");
    for (const char *const *host = is_anywhere ? host_addresses(arena)
                                               : (const char *[]){http->bind.host, NULL};
         *host; host++) {
        char place[ENDPOINT_TEXT_SIZE];
        endpoint_format(&(struct endpoint){*host, http->bind.port}, place, sizeof place);
        printf("  %s://%s/\n", http->certificate ? "https" : "http", place);
    }
    if (MBGATE_TLS && http->certificate &&
        (fingerprint = certificate_fingerprint(arena, pem, strlen(pem))))
        printf("\nThe browser will warn that it does not know the certificate. Go on if it shows "
               "this\nSHA-256 fingerprint:\n  %s\n",
               fingerprint);
    printf(
        "\nSign in with this token. Whoever has it can change the whole configuration:\n  %.*s\n",
        (int)strcspn(token, "\r\n"), token);
    printf("\nOthers may need less. The token in %s reads and writes devices.\nThe one in %s only "
           "reads.\n",
           http->token_file, http->view_token_file);
    return true;
}

/* Returns an exit status. */
static int save(struct job *job, const struct http_settings *http)
{
    struct control_path found[CONTROL_FOUND_MAX];
    struct saving *saving = &job->editor.saving;
    job->is_running = control_find(job->file, found) > 0;
    job->needs_restart =
        job->is_service && host_has_systemd() && !(job->is_running && host_has_handed_over(saving));
    if (job->is_for_other && !host_hand_over(saving, job->file, job->user, job->group)) {
        cannot("hand over", job->file);
        return STATUS_FAILED;
    }
    int status = editor_save(&job->editor, put_in_force, job);
    if (status == STATUS_OK)
        return tell(job, http) ? STATUS_OK : STATUS_FAILED;
    if (job->needs_restart) /* This time it finds the old file. */
        host_restart_service();
    return status;
}

/* Returns an exit status. */
static int change(struct job *job)
{
    const char *former_bind = value_of(job, "bind");
    if (MBGATE_TLS && former_bind && !job->bind && !value_of(job, "certificate"))
        return usage_error("setup",
                           "[http] serves plain HTTP on %s. From now on it would serve HTTPS and "
                           "ask for a token, so scripts and "
                           "Prometheus would have to follow. To go ahead, say where it shall "
                           "listen, as in --bind " DEFAULT_BIND,
                           former_bind);
    if ((job->bind || !former_bind) && !set(job, "bind",
                                            job->bind    ? job->bind
                                            : MBGATE_TLS ? DEFAULT_BIND
                                                         : "127.0.0.1:8502"))
        return STATUS_USAGE;
    if (!provide_certificate(job) || !provide_tokens(job))
        return STATUS_FAILED;
    struct settings *settings = editor_settings(&job->editor);
    int status = settings ? save(job, &settings->http) : STATUS_CONFIGURATION;
    settings_free(settings);
    return status;
}

static bool is_default_file(const char *path)
{
    struct stat given, usual;
    return strcmp(path, DEFAULT_CONFIGURATION) == 0 ||
           (stat(path, &given) == 0 && stat(DEFAULT_CONFIGURATION, &usual) == 0 &&
            given.st_dev == usual.st_dev && given.st_ino == usual.st_ino);
}

static bool take_user(struct job *job, const char *name)
{
    const struct passwd *user = getpwnam(name ? name : SERVICE_USER);
    job->is_service = user && !name && is_default_file(job->file);
    if (job->is_service)
        job->file = DEFAULT_CONFIGURATION;
    if (name && !user)
        return command_line_error(&job->line, "--user: there is no user %.63s", name);
    if (!user || !(name || job->is_service))
        return true;
    job->user = user->pw_uid;
    job->group = user->pw_gid;
    job->is_for_other = job->user != geteuid();
    return !job->is_for_other || geteuid() == 0 ||
           command_line_error(&job->line, "only root can do this for the user %s; use sudo",
                              user->pw_name);
}

/* The tokens go beside the file, and whoever owns that folder could replace them. */
static bool has_safe_folder(struct job *job)
{
    const char *folder =
        source_path(&(struct source){.arena = &job->line.arena, .name = job->file}, "");
    struct stat status;
    return !job->is_for_other || stat(folder, &status) != 0 || status.st_uid != job->user ||
           command_line_error(
               &job->line,
               "%.200s belongs to the gateway's user, who could then change the tokens; "
               "name the file in a folder of root's",
               folder);
}

static int run(struct job *job)
{
    static const struct option options[] = {{"config", required_argument, NULL, 'c'},
                                            {"bind", required_argument, NULL, 'b'},
                                            {"user", required_argument, NULL, 'u'},
                                            {"help", no_argument, NULL, 'h'},
                                            {0}};
    const char *user = NULL;
    job->file = default_path();
    for (int option; (option = command_line_next(&job->line, "+:c:h", options)) != -1;) {
        if (option == 'h' || option == '?')
            return end_at_option(option, help);
        *(option == 'c' ? &job->file : option == 'b' ? &job->bind : &user) = optarg;
    }
    if (job->line.operand_count > 0)
        return usage_error("setup", "unexpected \"%s\"; a file is named with -c",
                           job->line.operands[0]);
    if (!MBGATE_HTTP)
        return usage_error("setup", "this mbgate was built without HTTP");
    if (!take_user(job, user) || !has_safe_folder(job))
        return STATUS_USAGE;
    struct file_rights rights = {(uid_t)-1, (gid_t)-1, S_IRUSR | S_IWUSR | S_IRGRP | S_IROTH};
    if (!file_create(AT_FDCWD, job->file, "", 0, rights) && errno != EEXIST &&
        !cannot("make", job->file))
        return STATUS_FAILED;
    int status = editor_open(&job->editor, &job->line.arena, "setup", job->file) ? change(job)
                                                                                 : STATUS_FAILED;
    editor_close(&job->editor);
    return status;
}

int command_setup(int argc, char **argv)
{
    struct job job = {0};
    command_line_open(&job.line, argc, argv);
    return command_line_close(&job.line, run(&job));
}
