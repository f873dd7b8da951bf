#include "src/config/serial_number.h"

#include <stdint.h>
#include <stdio.h>
#include <unistd.h>

#define FNV_BASIS UINT32_C(2166136261)
#define FNV_PRIME UINT32_C(16777619)

/* Inverters know a meter by its number, so a change to this would make every meter a new one. */
unsigned serial_number_of(unsigned unit)
{
    char name[256] = "";
    FILE *file = fopen("/etc/machine-id", "re");
    if (!file || !fgets(name, sizeof name, file))
        gethostname(name, sizeof name - 1);
    if (file)
        fclose(file);
    uint32_t hash = FNV_BASIS;
    for (const char *at = name; *at; at++)
        hash = (hash ^ (uint8_t)*at) * FNV_PRIME;
    return (10000 + hash % 90000) * 1000 + unit;
}
