/* The least that any RTU master can do: write a request, read its reply, sleep for t3.5. Its gaps
 * and its CPU time are this machine's floor. It reads from address 1 until it is killed.
 *
 *     bench-bare PTY REGISTERS GAP_US */
#include "tools/benchmark/check.h"
#include "tools/benchmark/tool.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/prctl.h>
#include <termios.h>
#include <unistd.h>

static int open_raw(const char *path)
{
    struct termios line;
    int fd = open(path, O_RDWR | O_NOCTTY);
    if (fd < 0 || tcgetattr(fd, &line) != 0)
        tool_fail("%s: %s", path, strerror(errno));
    cfmakeraw(&line);
    tcsetattr(fd, TCSAFLUSH, &line);
    return fd;
}

static size_t append_crc(uint8_t *frame, size_t length)
{
    unsigned crc = 0xFFFF;
    for (size_t i = 0; i < length; i++) {
        crc ^= frame[i];
        for (int bit = 0; bit < 8; bit++)
            crc = crc & 1 ? crc >> 1 ^ 0xA001 : crc >> 1;
    }
    frame[length] = (uint8_t)crc;
    frame[length + 1] = (uint8_t)(crc >> 8);
    return length + 2;
}

static void read_exactly(int fd, uint8_t *bytes, size_t length)
{
    for (size_t have = 0; have < length;) {
        ssize_t count = read(fd, bytes + have, length - have);
        if (count <= 0)
            tool_fail("the line hung up");
        have += (size_t)count;
    }
}

int main(int argc, char **argv)
{
    if (argc != 4)
        tool_fail("usage: bench-bare PTY REGISTERS GAP_US");
    struct question question = {.unit = 1, .count = tool_number("REGISTERS", argv[2], 1, 125)};
    int64_t gap_ns = tool_number("GAP_US", argv[3], 0, 1000000) * NS_PER_US;
    int fd = open_raw(argv[1]);
    prctl(PR_SET_TIMERSLACK, 1UL); /* or every sleep may be 50 us longer */

    uint8_t request[1 + REQUEST_PDU_MAX + 2] = {question.unit};
    size_t request_length = append_crc(request, 1 + check_make_request(&question, request + 1));
    size_t pdu_length = 2 + 2U * question.count;
    for (;;) {
        uint8_t reply[256];
        if (write(fd, request, request_length) != (ssize_t)request_length)
            tool_fail("the line hung up");
        read_exactly(fd, reply, 1 + pdu_length + 2);
        int64_t heard_ns = tool_now_ns();
        if (check_reply(&question, reply + 1, pdu_length, heard_ns) != VERDICT_RIGHT)
            tool_fail("a reply was wrong");
        tool_sleep_until(heard_ns + gap_ns);
    }
}
