/* Any bytes as mbusd's file: whatever is translated must be a valid configuration. */
#include "src/config/mbusd.h"
#include "src/config/settings.h"

#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *output;
    size_t length;
    FILE *errors = open_memstream(&output, &length);
    struct mbusd_options options;
    if (mbusd_translate_file("fuzz.conf", data, size, errors, &options)) {
        const char *text = options.configuration;
        struct settings *settings = settings_parse("mbusd", text, strlen(text), errors);
        if (!settings || settings->gateway.bus_count != 1)
            abort();
        settings_free(settings);
    }
    mbusd_free(&options);
    fclose(errors);
    free(output);
    return 0;
}
