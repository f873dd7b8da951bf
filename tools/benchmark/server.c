/* libmodbus's own TCP server, answering from memory: the yardstick for a cache hit. It has the
 * first holding registers of mbsim's plain device 1, and serves one master at a time on 127.0.0.1
 * until it is killed.
 *
 *     bench-server PORT */
#include "tools/benchmark/check.h"
#include "tools/benchmark/tool.h"

#include <errno.h>
#include <modbus.h>

enum {
    REGISTERS = 1000
};

int main(int argc, char **argv)
{
    if (argc != 2)
        tool_fail("usage: bench-server PORT");
    modbus_t *modbus = modbus_new_tcp("127.0.0.1", tool_number("PORT", argv[1], 1, 65535));
    modbus_mapping_t *memory = modbus_mapping_new(0, 0, REGISTERS, 0);
    int listener = modbus && memory ? modbus_tcp_listen(modbus, 8) : -1;
    if (listener < 0)
        tool_fail("cannot listen: %s", modbus_strerror(errno));
    for (unsigned address = 0; address < REGISTERS; address++)
        memory->tab_registers[address] = check_plain_value(1, address);

    while (modbus_tcp_accept(modbus, &listener) >= 0) {
        uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
        for (int length; (length = modbus_receive(modbus, request)) >= 0;)
            modbus_reply(modbus, request, length, memory);
        modbus_close(modbus);
    }
    tool_fail("cannot accept: %s", modbus_strerror(errno));
}
