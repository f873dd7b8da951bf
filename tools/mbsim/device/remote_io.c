/*
 * Six inputs and six outputs behind one word, whatever register is asked for. The terminals are
 * kept as discrete inputs and coils 0-5, which only the get and set commands can reach.
 */
#include "tools/mbsim/device/device.h"

enum {
    TERMINALS = 6,
    FIRST_INPUT_BIT = 8,
    FIRST_OUTPUT_BIT = 7
};

static const struct span spans[] = {
    {DISCRETE, 0, TERMINALS, .max = 0},
    {COIL, 0, TERMINALS, .max = 1},
    {0},
};

static int serve(struct device *device, const struct pdu *request, struct pdu *reply)
{
    uint8_t function = request->bytes[0];
    if (function == MODBUS_FC_READ_HOLDING_REGISTERS) {
        uint16_t word = 0;
        for (int i = 0; i < TERMINALS; i++)
            word |= device_get(device, DISCRETE, i) << (FIRST_INPUT_BIT + i);
        pdu_append_byte(reply, 2);
        pdu_append_word(reply, word);
        return ANSWERED;
    }
    if (function == MODBUS_FC_WRITE_MULTIPLE_REGISTERS && request->length >= 8) {
        uint16_t word = word_at(request->bytes + 6);
        for (int i = 0; i < TERMINALS; i++)
            device_store(device, COIL, i, word >> (FIRST_OUTPUT_BIT - i) & 1);
        device->writes++;
        pdu_append_word(reply, 0);
        pdu_append_word(reply, 1);
        return ANSWERED;
    }
    return SILENT;
}

const struct model model_remote_io = {
    .name = "remote-io-6x6",
    .summary = "six inputs and six outputs in one word; silent for unknown functions",
    .delay_us = 5 * MS,
    .spans = spans,
    .serve = serve,
};
