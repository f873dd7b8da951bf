#include "src/services/http/guard.h"

#include "src/io/address.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

enum {
    HOST_SIZE = 256,
    TOKEN_FILE_MAX = 2 * TOKEN_MAX
};

#define BLANKS " \t\r\n"
#define BYTE_ORDER_MARK "\xEF\xBB\xBF"

/* Returns what is wrong, or NULL. `text` is followed by a zero. */
static const char *take_token(char token[TOKEN_MAX + 1], const char *text, size_t size)
{
    const char *end = text + size;
    if (strncmp(text, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)) == 0)
        text += strlen(BYTE_ORDER_MARK);
    text += strspn(text, BLANKS);
    size_t length = 0;
    while (text[length] >= ' ' && text[length] <= '~')
        length++;
    while (length > 0 && text[length - 1] == ' ')
        length--;
    if (length > TOKEN_MAX || size > TOKEN_FILE_MAX)
        return "a token may have at most 512 characters";
    if (text + length + strspn(text + length, BLANKS) != end)
        return "it must hold one line of ASCII";
    memcpy(token, text, length);
    return length == 0 ? "it is empty" : NULL;
}

static bool load_token(char token[TOKEN_MAX + 1], const char *key, const char *path)
{
    if (!path)
        return true;
    char text[TOKEN_FILE_MAX + 2] = "";
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    ssize_t size = fd < 0 ? -1 : read(fd, text, sizeof text - 1);
    const char *cause = size < 0 ? strerror(errno) : take_token(token, text, (size_t)size);
    if (fd >= 0)
        close(fd);
    if (cause)
        log_error("http: cannot use %s %s: %s", key, path, cause);
    return !cause;
}

bool guard_load(struct guard *guard, const struct http_settings *settings)
{
    *guard = (struct guard){.settings = settings};
    if (!load_token(guard->tokens[RIGHT_VIEW], "view_token_file", settings->view_token_file) ||
        !load_token(guard->tokens[RIGHT_WRITE], "token_file", settings->token_file) ||
        !load_token(guard->tokens[RIGHT_SETUP], "setup_token_file", settings->setup_token_file))
        return false;
    for (int right = RIGHT_VIEW; right < RIGHT_COUNT; right++) {
        for (int lesser = RIGHT_VIEW; lesser < right && guard->tokens[right][0]; lesser++) {
            if (strcmp(guard->tokens[right], guard->tokens[lesser]) == 0) {
                log_error("http: two token files hold the same token, so each would give the "
                          "rights of both");
                return false;
            }
        }
    }
    return true;
}

enum http_right guard_right(const struct guard *guard, const char *header)
{
    static const char scheme[] = "Bearer ";
    char offered[TOKEN_MAX + 1] = "";
    if (header && strncasecmp(header, scheme, strlen(scheme)) == 0) {
        header += strlen(scheme);
        header += strspn(header, " ");
        /* A token that is too long fills the buffer, leaves no zero, and so cannot match. */
        memcpy(offered, header, strnlen(header, sizeof offered));
    }
    enum http_right given = RIGHT_NONE;
    bool has_token = false;
    for (enum http_right right = RIGHT_VIEW; right < RIGHT_COUNT; right++) {
        volatile unsigned difference = !guard->tokens[right][0];
        has_token |= !difference;
        for (size_t i = 0; i < sizeof offered && guard->tokens[right][0]; i++)
            difference |= (unsigned char)(offered[i] ^ guard->tokens[right][i]);
        given = difference == 0 ? right : given;
    }
    return has_token ? given : RIGHT_VIEW;
}

/* Leaves out the port, the brackets and a final dot. False if the header is malformed. */
static bool host_of(const char *header, char host[HOST_SIZE])
{
    bool bracketed = header[0] == '[';
    header += bracketed;
    size_t length = strcspn(header, bracketed ? "]" : ":");
    if (length == 0 || length >= HOST_SIZE || (bracketed && !header[length]))
        return false;
    const char *rest = header + length + bracketed;
    if (*rest == ':')
        rest += 1 + strspn(rest + 1, "0123456789");
    memcpy(host, header, length);
    host[length - (header[length - 1] == '.')] = '\0';
    return *rest == '\0';
}

/* Its host name, whole or up to the first dot, or the name that mDNS makes of that. */
static bool names_this_machine(const char *host)
{
    char own[HOST_SIZE] = "";
    gethostname(own, sizeof own - 1);
    size_t label = strcspn(own, ".");
    return strcasecmp(host, own) == 0 ||
           (strncasecmp(host, own, label) == 0 &&
            (!host[label] || strcasecmp(host + label, ".local") == 0));
}

bool guard_knows_host(const struct guard *guard, const char *header)
{
    char host[HOST_SIZE];
    union address address;
    if (!header)
        return true;
    if (!host_of(header, host))
        return false;
    for (size_t i = 0; i < guard->settings->host_count; i++) {
        char listed[HOST_SIZE];
        if (host_of(guard->settings->hosts[i], listed) && strcasecmp(host, listed) == 0)
            return true;
    }
    return address_parse(&address, &(struct endpoint){host, 0}) ||
           strcasecmp(host, "localhost") == 0 || names_this_machine(host);
}

bool guard_is_foreign(const char *origin, const char *fetch_site, const char *host)
{
    if (fetch_site)
        return strcmp(fetch_site, "same-origin") != 0 && strcmp(fetch_site, "none") != 0;
    if (!origin)
        return false;
    const char *scheme_end = strstr(origin, "://");
    return !scheme_end || !host || strcasecmp(scheme_end + strlen("://"), host) != 0;
}
