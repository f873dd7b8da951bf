/* The faults in words. */
#include "gateway/base/append.h"
#include "gateway/bus.h"
#include "gateway/diagnosis/fault.h"
#include "gateway/line/misfit.h"
#include "gateway/modbus/names.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

/* In a text:
 *   $v  the fault's value          $r  its request    $t  the device's timeout
 *   $m  the same, as a duration    $d  its detail     $w  the bus's max_wait
 *   $o  its second duration        $l  its rule       $h  what to check on such a bus
 *   $n  the value, as a key takes it                  $j  what junk means on such a bus
 *                                                     $f  what makes room on such a bus */
static const struct {
    const char *name, *text;
} kinds[FAULT_KINDS] = {
    /* clang-format off */
    /* Of a device. */
    [FAULT_TIMEOUT] = {"timeout",
        "silence: no reply to \"$r\" within timeout $o; check power, address, $h, or raise "
        "timeout"},
    [FAULT_DAMAGED] = {"damaged",
        "damaged reply (bad CRC or checksum, or cut short); check baud, format, termination and "
        "bias, and that no two devices share the address"},
    [FAULT_LATE_REPLY] = {"late_reply",
        "late reply: it came after $m, and timeout is $t$d; raise timeout"},
    [FAULT_WRONG_SIZE] = {"wrong_size",
        "reply dropped: its byte count, $v, is not what was asked for; if the device does this "
        "by design, set any_byte_count = yes for the unit"},
    [FAULT_WRONG_ACKNOWLEDGEMENT] = {"wrong_acknowledgement",
        "reply dropped: it does not repeat what was sent; if the device does this by design, set "
        "any_acknowledgement = yes for the unit"},
    [FAULT_WRONG_ADDRESS] = {"wrong_address",
        "reply dropped: it came from another address, $v; if the device does this by design, set "
        "reply_address = $v for the unit; if the address varies, set any_reply_address = yes"},
    [FAULT_WRONG_TRANSACTION] = {"wrong_transaction",
        "reply dropped: it has the wrong transaction ID, $v; if the device always does this, set "
        "any_transaction_id = yes for the unit"},
    [FAULT_WRONG_LENGTH] = {"wrong_length",
        "reply dropped: its MBAP length disagrees with its contents; reconnecting. If the device "
        "always does this, set any_length = yes for the unit"},
    [FAULT_WRONG_SHAPE] = {"wrong_shape",
        "reply dropped: it is whole, but not of the usual length; if the device does this by "
        "design, set reply_length = $l for the unit"},
    [FAULT_WRONG_CRC_ORDER] = {"wrong_crc_order",
        "reply dropped: the two bytes of its CRC are swapped; set crc_order = high-first for the "
        "unit"},
    [FAULT_ALWAYS_DAMAGED] = {"always_damaged",
        "every request fails, as every reply is damaged; look for a duplicate address (two devices "
        "answering at once), then check format and termination"},
    [FAULT_LOST_FRAME] = {"lost_frame",
        "lost frame: a request went unanswered, and its next try was answered in $m; if this "
        "repeats, check the wiring, and see what mbgate status advises"},
    [FAULT_OVERDUE] = {"overdue",
        "the reply to \"$r\" was overdue after $m, so it was tried again; if this is frequent, "
        "check the wiring"},
    [FAULT_NEEDS_PAUSE] = {"needs_pause",
        "it misses requests that come too soon; set $d = $n"},
    [FAULT_REPEAT] = {"repeat",
        "it answered twice, $m apart, so the gateway now waits for the second reply; look for a "
        "duplicate address (two devices with the same one)"},
    [FAULT_DUPLICATE] = {"duplicate",
        "it sent a reply twice; the copy was dropped, and nothing needs mending"},
    [FAULT_DEVICE_BUSY] = {"device_busy",
        "it answered \"$r\" with \"busy\"; with retry_busy = yes, such a read is tried again"},
    [FAULT_FAR_SILENCE] = {"far_silence",
        "another gateway answered \"$r\" with exception $v: the device behind it is silent or out "
        "of reach; check it there"},
    [FAULT_PROBE_UNANSWERED] = {"probe_unanswered",
        "the probe \"$r\" went unanswered; that is the gateway's own read after a timeout, and "
        "the gateway now rules out late replies in another way"},
    [FAULT_DOUBT] = {"doubt",
        "\"$r\" failed: its reply could not be told from a late reply to an earlier request; if "
        "this repeats, see what mbgate status advises, or look up resync and late_window in the "
        "manual"},
    [FAULT_WIDENING_REFUSED] = {"widening_refused",
        "the gateway lengthened a read to \"$r\", which failed, so reads in that range stay as "
        "asked for a while; if this repeats, split the cache range at the addresses that the "
        "device lacks, or set max_read"},
    [FAULT_NO_CACHE_MEMORY] = {"no_cache_memory",
        "out of memory: its cache is off"},
    [FAULT_OFFLINE] = {"offline",
        "offline after $v silent requests; its reads now fail at once, but one is sent now and "
        "then to see whether it is back"},
    [FAULT_ONLINE] = {"online",
        "back online"},
    [FAULT_KNOWN_OFFLINE] = {"known_offline",
        "\"$r\" was not sent: the device is offline"},
    [FAULT_NOT_HEARD] = {"not_heard",
        "\"$r\" failed: $d"},
    [FAULT_UNPAIRED] = {"unpaired",
        "a reply was dropped, as it is not certain which request it answers; if this repeats, "
        "check $h, and that timeout $t is longer than the device takes"},
    [FAULT_OWNER_CHANGED] = {"owner_changed",
        "change of control: $d"},
    [FAULT_OWNER_LOST] = {"owner_lost",
        "owner lost: $d"},
    [FAULT_FALLBACK_OVER] = {"on_owner_lost_ended",
        "on_owner_lost $d"},
    [FAULT_FALLBACK_REFUSED] = {"on_owner_lost_refused",
        "on_owner_lost has FAILED: the device answered \"$r\" with $d; the equipment may still "
        "be running, so stop it another way, and then correct on_owner_lost"},

    /* Of a bus. */
    [FAULT_JUNK] = {"junk",
        "junk: $v stray bytes dropped; check $h"},
    [FAULT_FOREIGN] = {"foreign",
        "foreign traffic: dropped $d address $v; look for a second master on the line, or raise "
        "late_window"},
    [FAULT_ECHO] = {"echo",
        "the adapter echoes what is sent; set echo = yes, or the echo of a write can pass for "
        "its acknowledgement"},
    [FAULT_NO_ECHO] = {"no_echo",
        "a reply came with no echo before it; if this repeats, set echo = no"},
    [FAULT_NEVER_QUIET] = {"never_quiet",
        "the line never fell quiet within max_wait $w, so nothing could be sent; look for a "
        "second master, a babbling device or missing bias"},
    [FAULT_BUSY] = {"busy",
        "busy: \"$r\" could not start within max_wait $w; raise max_wait, or $f"},
    [FAULT_PORT_DOWN] = {"port_down",
        "\"$r\" was not sent: the port is down"},
    [FAULT_PORT_LOST] = {"port_lost",
        "port lost: $d"},
    [FAULT_PORT_STALLED] = {"port_stalled",
        "the whole bus has been silent for $o; reopening its port"},
    [FAULT_UART_ERRORS] = {"uart_errors",
        "the UART counted $d; check baud, format and wiring"},
    [FAULT_ODD_LENGTH] = {"odd_length",
        "\"$r\" is longer or shorter than its function calls for; $d. Check that the master "
        "sends no CRC, and the right MBAP length"},

    /* Of a master. */
    [FAULT_UNMAPPED] = {"unmapped",
        "unit $v is not mapped; add it to a bus's units, or set default_unit on the listener"},
    [FAULT_REFUSED] = {"refused",
        "access refused for \"$r\" on unit $v: $d"},
    [FAULT_NOT_OWNER] = {"not_owner",
        "\"$r\" on unit $v was refused: $d"},
    [FAULT_WRITE_IGNORED] = {"write_ignored",
        "\"$r\" on unit $v was acknowledged and dropped, by access = ignore-writes"},
    [FAULT_BROADCAST_READ] = {"broadcast_read",
        "\"$r\" was sent to unit $v, a broadcast, which takes only writes; set default_unit on "
        "the listener if one device was meant"},
    [FAULT_NOT_MODBUS_TCP] = {"not_modbus_tcp",
        "not Modbus TCP: the MBAP header has a bad protocol ID or length; check the listener's "
        "protocol"},
    [FAULT_RTU_ON_TCP] = {"rtu_on_tcp",
        "it sends RTU frames to a Modbus TCP port; give it a listener with protocol = "
        "rtu-over-tcp"},
    [FAULT_UNFINISHED] = {"unfinished",
        "it left a frame unfinished for $m; check that it speaks Modbus TCP"},
    [FAULT_MASTER_NOISE] = {"master_noise",
        "$v bytes were not a valid request; check protocol, baud and format"},
    [FAULT_MASTER_ECHO] = {"master_echo",
        "the adapter echoes what is sent; set echo = yes, or the echo of an acknowledgement can "
        "pass for a new write"},
    [FAULT_MASTER_GAVE_UP] = {"master_gave_up",
        "no answer sent to \"$r\": $d"},
    [FAULT_MASTER_OVERRUN] = {"master_overrun",
        "a request was dropped: too many of its requests are waiting"},
    [FAULT_TABLE_FULL] = {"table_full",
        "connection refused: $d; raise max_clients"},
    [FAULT_EVICTED] = {"evicted",
        "its connection was closed after $m idle to make room for a newcomer; raise max_clients "
        "or set idle_timeout"},
    [FAULT_HANDSHAKE] = {"handshake",
        "TLS handshake failed: $d"},
    /* clang-format on */
};

/* These take the place of the kind's own text. */
static const char *const hinted[HINT_COUNT] = {
    /* clang-format off */
    [HINT_ONLY_JUNK] =
        "only junk came back to \"$r\"; $j",
    [HINT_WAS_ANSWERING] =
        "silence: no reply to \"$r\" within timeout $o, though it was answering; if this repeats, "
        "see what mbgate status advises",
    [HINT_NEW_REQUEST] =
        "silence: no reply to \"$r\" within timeout $o, though it answers other requests; if "
        "this repeats, it may lack that function or address, or need a longer timeout for it",
    [HINT_ONE_OF_SEVERAL] =
        "silence: no reply to \"$r\" within timeout $o, while several requests were under way; if "
        "this repeats and the device is on, lower in_flight",
    [HINT_SOON_AFTER_TRAFFIC] =
        "lost frame: a request that closely followed other traffic went unanswered, and its next "
        "try was answered in $m; if this repeats, the device may need a longer gap",
    [HINT_ONE_DEVICE] =
        "device $v is silent, and no other has been heard for $o; reopening its port, in case "
        "the port is stuck",
    [HINT_LEFT_BEFORE_ANSWER] =
        "it left after $m, and the answer to \"$r\" took $o; raise the master's timeout",
    [HINT_LEFT_IN_QUEUE] =
        "it left after $m, while \"$r\" was still waiting for the line; raise the master's timeout",
    [HINT_NOT_HEARD] =
        "offline: it has not been heard for max_age; either the device or the master that polls "
        "it has stopped",
    [HINT_ALWAYS_IGNORED] =
        "\"$r\" was not sent: the device has always ignored it, and other masters would have to "
        "wait for its timeout. The read is still tried now and then. Check that the device has "
        "those addresses",
    [HINT_TIMEOUT_IS_LEARNT] =
        "late reply: it came after $m$d; the device now gets more time",
    [HINT_LONG_AFTER] =
        "late reply: it answers a request that was given up long ago, or was answered already",
    [HINT_LATE_MISFIT] =
        "late reply: it came after its timeout, and is not of the size that was asked for",
    [HINT_NO_RULE_FITS] =
        "reply dropped: \"$r\" drew a reply of another shape, with a good checksum:$d",
    [HINT_NEIGHBOUR_REFUSES] =
        "device $v answered \"$r\" with an exception, though it was not asked; if it keeps "
        "refusing requests that are meant for other devices, give it a serial line of its own",
    [HINT_BEHIND_TIMEOUTS] =
        "busy: \"$r\" could not start within max_wait $w, as the line was waiting for replies that "
        "did not come; mbgate status names the silent devices",
    [HINT_MAY_BE_BROADCAST] =
        "unit $v is not mapped; set broadcast = yes on a bus if every device is meant, or else add "
        "it to a bus's units, or set default_unit on the listener",
    /* clang-format on */
};

const char *fault_name(enum fault_kind kind)
{
    return kinds[kind].name;
}

bool fault_is_warning(enum fault_kind kind)
{
    return kind != FAULT_WIDENING_REFUSED && kind != FAULT_ONLINE && kind != FAULT_KNOWN_OFFLINE &&
           kind != FAULT_PORT_DOWN && kind != FAULT_OWNER_CHANGED && kind != FAULT_FALLBACK_OVER &&
           kind != FAULT_WRITE_IGNORED && kind != FAULT_OVERDUE && kind != FAULT_DUPLICATE &&
           kind != FAULT_PROBE_UNANSWERED;
}

const char *fault_remedy_for_load(const struct wire_config *wire)
{
    if (wire->medium == MEDIUM_SERIAL)
        return "poll less often, add a cache line, or raise the baud rate";
    return wire->framing == FRAMING_MBAP ? "poll less often, add a cache line, or raise in_flight "
                                           "if the device takes several requests at once"
                                         : "poll less often, or add a cache line";
}

#define APPEND(text, ...) append_format(text, FAULT_TEXT_MAX, __VA_ARGS__)

static void append_duration(char *text, time_us duration_us)
{
    APPEND(text, "%" PRId64 " ms", (duration_us + MILLISECONDS / 2) / MILLISECONDS);
}

static void append_field(char *text, const struct fault *fault, char field)
{
    char request[PDU_DESCRIPTION_MAX];
    if (field == 'v') {
        APPEND(text, "%" PRId64, fault->value);
    } else if (field == 'm') {
        append_duration(text, fault->value);
    } else if (field == 'n') {
        APPEND(text, "%" PRId64 "ms", (fault->value + MILLISECONDS - 1) / MILLISECONDS);
    } else if (field == 'o') {
        append_duration(text, fault->other_us);
    } else if (field == 'l') {
        char rule[LENGTH_RULE_TEXT_MAX];
        length_rule_describe(fault->rule, rule);
        APPEND(text, "%s", rule);
    } else if (field == 'j' && fault->bus) {
        bool serial = fault->bus->config.wire.medium == MEDIUM_SERIAL;
        APPEND(text, "%s",
               serial ? "swap A and B, or check baud and format"
                      : "check the bus's protocol, and any serial server's baud and wiring");
    } else if (field == 'f' && fault->bus) {
        APPEND(text, "%s", fault_remedy_for_load(&fault->bus->config.wire));
    } else if (field == 't' && fault->device) {
        append_duration(text, device_timeout_us(fault->device));
    } else if (field == 'w' && fault->bus) {
        append_duration(text, fault->bus->config.max_wait_us);
    } else if (field == 'h' && fault->bus) {
        bool serial = fault->bus->config.wire.medium == MEDIUM_SERIAL;
        APPEND(text, "%s",
               serial ? "baud, format, wiring, termination and bias" : "the bus's protocol");
    } else if (field == 'd' && fault->detail) {
        APPEND(text, "%s", fault->detail);
    } else if (field == 'r' && fault->request) {
        pdu_describe_request(fault->request, request);
        APPEND(text, "%s", request);
    } else if (field == 'r') {
        APPEND(text, "a write by name");
    }
}

static void append_place(char *text, const struct fault *fault)
{
    if (fault->bus)
        APPEND(text, "bus %s", fault->bus->config.name);
    else if (fault->master)
        APPEND(text, "master %s on listener %s", fault->master->peer.name,
               fault->master->listener.name);
    if (fault->device)
        APPEND(text, ", device %u", fault->device->address);
    if (fault->device && fault->device->config.name[0])
        APPEND(text, " (%s)", fault->device->config.name);
    if (text[0])
        APPEND(text, ": ");
}

void fault_describe(const struct fault *fault, char text[FAULT_TEXT_MAX])
{
    text[0] = '\0';
    append_place(text, fault);
    for (const char *at = fault->hint ? hinted[fault->hint] : kinds[fault->kind].text; *at;) {
        int plain = (int)strcspn(at, "$");
        APPEND(text, "%.*s", plain, at);
        at += plain;
        if (*at) {
            append_field(text, fault, at[1]);
            at += 2;
        }
    }
    if (fault->bus && fault->master)
        APPEND(text, " [asked by %s]", fault->master->peer.name);
    if (fault->repeats > 0)
        APPEND(text, " [%" PRIu64 " more since last reported]", fault->repeats);
}

void length_rule_describe(struct length_rule rule, char text[LENGTH_RULE_TEXT_MAX])
{
    if (rule.count_at)
        snprintf(text, LENGTH_RULE_TEXT_MAX, "%u %u + byte %u", rule.function, rule.base,
                 rule.count_at);
    else
        snprintf(text, LENGTH_RULE_TEXT_MAX, "%u %u", rule.function, rule.base);
}
