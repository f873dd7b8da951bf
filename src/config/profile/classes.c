/* What a point's value means, in Home Assistant's words. Home Assistant drops an entity whose
 * classes and unit do not fit together, so that is an error here, where it has a line number. */
#include "src/config/profile/draft.h"

#include <ctype.h>
#include <string.h>

#define ENERGY_UNITS "mWh Wh kWh MWh GWh TWh J kJ MJ GJ cal kcal Mcal Gcal"
#define VOLUME_UNITS "mL L m³ ft³ CCF MCF gal"
#define PRESSURE_UNITS "mPa Pa hPa kPa mbar cbar bar mmHg inHg inH₂O psi"
#define UNCLASSED_AMOUNTS "VAh kVAh MVAh Mvarh Ah"

enum behaviour {
    LEVEL,  /* It takes only "measurement". */
    AMOUNT, /* It takes only "total" and "total_increasing". */
    EITHER,
};

/* A unit leads to the first class with `is_guessed` that takes it. */
static const struct device_class {
    const char *name, *units; /* A "-" stands for no unit. */
    enum behaviour behaviour;
    bool is_guessed;
} device_classes[] = {
    {"voltage", "μV mV V kV MV", LEVEL, true},
    {"current", "mA A", LEVEL, true},
    {"power", "mW W kW MW GW TW", LEVEL, true},
    {"apparent_power", "mVA VA kVA", LEVEL, true},
    {"reactive_power", "mvar var kvar", LEVEL, true},
    {"energy", ENERGY_UNITS, AMOUNT, true},
    {"energy_storage", ENERGY_UNITS, LEVEL, true},
    {"reactive_energy", "varh kvarh", AMOUNT, true},
    {"volume", VOLUME_UNITS, AMOUNT, true},
    {"volume_storage", VOLUME_UNITS, LEVEL, true},
    {"volume_flow_rate", "m³/h m³/min m³/s L/h L/min L/s mL/s ft³/min gal/min", LEVEL, true},
    {"frequency", "Hz kHz MHz GHz", LEVEL, true},
    {"temperature", "°C °F", LEVEL, true},
    {"pressure", PRESSURE_UNITS, LEVEL, true},
    {"irradiance", "W/m²", LEVEL, true},
    {"illuminance", "lx", LEVEL, true},
    {"duration", "μs ms s min h d", EITHER, true},
    {"temperature", "K", LEVEL, false}, /* This is often a difference. */
    {"water", "L m³ ft³ CCF MCF gal", AMOUNT, false},
    {"gas", "L m³ ft³ CCF MCF", AMOUNT, false},
    {"power_factor", "- %", LEVEL, false},
    {"battery", "%", LEVEL, false},
    {"humidity", "%", LEVEL, false},
    {"moisture", "%", LEVEL, false},
    {"absolute_humidity", "g/m³ mg/m³", LEVEL, false},
    {"atmospheric_pressure", PRESSURE_UNITS, LEVEL, false},
    {"area", "mm² cm² m² km² in² ft² yd² mi² ac ha", EITHER, false},
    {"distance", "mm cm m km in ft yd mi", EITHER, false},
    {"weight", "μg mg g kg oz lb", EITHER, false},
    {"speed", "mm/s m/s km/h in/s ft/s mph kn mm/h mm/d in/h in/d", LEVEL, false},
    {"wind_speed", "m/s km/h ft/s mph kn Beaufort", LEVEL, false},
    {"precipitation", "mm cm in", EITHER, false},
    {"precipitation_intensity", "mm/h mm/d in/h in/d", LEVEL, false},
    {"conductivity", "μS/cm mS/cm S/cm", LEVEL, false},
    {"ph", "-", LEVEL, false},
    {"aqi", "-", LEVEL, false},
    {"carbon_dioxide", "ppm", LEVEL, false},
    {"carbon_monoxide", "ppm mg/m³ μg/m³", LEVEL, false},
    {"nitrogen_dioxide", "μg/m³", LEVEL, false},
    {"nitrogen_monoxide", "μg/m³", LEVEL, false},
    {"nitrous_oxide", "μg/m³", LEVEL, false},
    {"sulphur_dioxide", "μg/m³", LEVEL, false},
    {"ozone", "μg/m³", LEVEL, false},
    {"pm1", "μg/m³", LEVEL, false},
    {"pm25", "μg/m³", LEVEL, false},
    {"pm4", "μg/m³", LEVEL, false},
    {"pm10", "μg/m³", LEVEL, false},
    {"volatile_organic_compounds", "μg/m³ mg/m³", LEVEL, false},
    {"volatile_organic_compounds_parts", "ppm ppb", LEVEL, false},
    {"signal_strength", "dB dBm", LEVEL, false},
    {"sound_pressure", "dB dBA", LEVEL, false},
    {"data_size", "B kB MB GB TB KiB MiB GiB TiB", EITHER, false},
    {"data_rate", "bit/s kbit/s Mbit/s Gbit/s B/s kB/s MB/s GB/s", LEVEL, false},
};

/* clang-format off */
static const char *const bit_classes[] = {
    "battery", "battery_charging", "carbon_monoxide", "cold", "connectivity", "door",
    "garage_door", "gas", "heat", "light", "lock", "moisture", "motion", "moving", "occupancy",
    "opening", "plug", "power", "presence", "problem", "running", "safety", "smoke", "sound",
    "tamper", "update", "vibration", "window", NULL};
/* clang-format on */

/* These are the words that a counter's name may be made of. */
#define DIRECTION_WORDS \
    "import imported export exported yield consumed consumption produced production generated"
#define DAILY_WORDS "daily day today"
#define COUNTER_WORDS                                                                         \
    DIRECTION_WORDS " " DAILY_WORDS " net energy volume water gas heat total lifetime meter " \
                    "counter active reactive apparent grid solar pv ac dc phase tariff a b c"

/* The words of `list` have one blank between them. */
static bool is_listed(const char *list, const char *word, size_t length)
{
    for (size_t each; *list; list += each + (list[each] == ' ')) {
        each = strcspn(list, " ");
        if (each == length && memcmp(list, word, length) == 0)
            return true;
    }
    return false;
}

struct tally {
    unsigned listed, others; /* Numbers such as 2, l1 and t3 count as neither. */
};

static struct tally tally_name(const struct point *point, const char *list)
{
    struct tally tally = {0};
    for (const char *word = point->caption.name; *word; word += strspn(word, "_-")) {
        size_t length = strcspn(word, "_-");
        if (is_listed(list, word, length))
            tally.listed++;
        else if (length > 2 || !isdigit((unsigned char)word[length - 1]))
            tally.others++;
        word += length;
    }
    return tally;
}

static bool takes_unit(const struct device_class *class, const char *unit)
{
    char spelt[16];
    /* Keyboards give the micro sign, which Home Assistant takes for the letter mu. */
    if (strncmp(unit, "\u00B5", 2) == 0 && strlen(unit) < sizeof spelt) {
        snprintf(spelt, sizeof spelt, "\u03BC%s", unit + 2);
        unit = spelt;
    }
    return *unit ? strcmp(unit, "-") != 0 && is_listed(class->units, unit, strlen(unit))
                 : is_listed(class->units, "-", 1);
}

static bool takes_state(const struct device_class *class, enum state_class state)
{
    return state == STATE_NONE || class->behaviour == EITHER ||
           (class->behaviour == LEVEL) == (state == STATE_MEASUREMENT);
}

static const struct device_class *guess_device_class(const struct point *point)
{
    const struct device_class *guess = NULL;
    for (size_t i = 0; i < COUNT_OF(device_classes); i++) {
        const struct device_class *class = &device_classes[i];
        bool is_named = class->behaviour == AMOUNT && !class->is_guessed &&
                        tally_name(point, class->name).listed > 0;
        if ((is_named || (class->is_guessed && !guess)) && takes_unit(class, point->unit) &&
            takes_state(class, point->state_class))
            guess = class;
    }
    return guess;
}

/* Home Assistant takes each fall of a total_increasing for a new meter, and books each fall of a
 * total as negative. A kWh may also be a battery's charge or yesterday's yield. So an amount has a
 * class only if every word of its name fits a counter. */
static enum state_class guess_counter(const struct point *point)
{
    enum value_type type = point->encoding.type;
    bool is_signed = type == VALUE_INT16 || type == VALUE_INT32 || type == VALUE_INT64;
    if (tally_name(point, COUNTER_WORDS).others > 0)
        return STATE_UNKNOWN;
    if (tally_name(point, "net").listed > 0)
        return tally_name(point, DAILY_WORDS).listed > 0 ? STATE_UNKNOWN : STATE_TOTAL;
    return !is_signed || tally_name(point, DIRECTION_WORDS).listed > 0 ? STATE_TOTAL_INCREASING
                                                                       : STATE_UNKNOWN;
}

/* A setting or a code has no statistics. */
static enum state_class guess_state_class(const struct point *point,
                                          const struct device_class *class)
{
    if (point->access != ACCESS_READ_ONLY || point->name_count > 0)
        return STATE_NONE;
    if (class ? class->behaviour == AMOUNT
              : is_listed(UNCLASSED_AMOUNTS, point->unit, strlen(point->unit)))
        return guess_counter(point);
    return class || *point->unit || scale_is_given(&point->scale) ||
                   encoding_is_float(&point->encoding)
               ? STATE_MEASUREMENT
               : STATE_NONE;
}

/* Returns NULL after reporting why the class does not fit. */
static const struct device_class *find_device_class(const struct entry *entry,
                                                    const struct point *point)
{
    const char *names[COUNT_OF(device_classes)];
    const struct device_class *first = NULL, *found = NULL;
    for (size_t i = 0; i < COUNT_OF(device_classes); i++) {
        names[i] = device_classes[i].name;
        if (!keyword_is(entry->value, names[i]))
            continue;
        first = first ? first : &device_classes[i];
        if (takes_unit(&device_classes[i], point->unit))
            found = &device_classes[i];
    }
    if (!first)
        entry_error(entry, "this is no class for a number%s",
                    source_suggest(entry->source, entry->value, names, COUNT_OF(names)));
    else if (!found)
        entry_error(entry, "Home Assistant takes %s only with one of these units: %s%s",
                    first->name, first->units, *first->units == '-' ? " (- means no unit)" : "");
    else if (!takes_state(found, point->state_class))
        entry_error(entry, "Home Assistant takes %s only with state_class = %s", found->name,
                    found->behaviour == LEVEL ? "measurement" : "total or total_increasing");
    else
        return found;
    return NULL;
}

static void resolve_number(const struct section *section, struct point *point)
{
    const struct entry *entry = section_find(section, "device_class");
    const struct device_class *class = guess_device_class(point);
    bool is_declined = entry && keyword_is(entry->value, "none");
    if (entry && !is_declined)
        class = find_device_class(entry, point);
    point->device_class = class && !is_declined ? class->name : NULL;
    if (!section_find(section, "state_class"))
        point->state_class = guess_state_class(point, class);
}

void classes_resolve(const struct section *section, struct point *point)
{
    const struct entry *entry = section_find(section, "device_class");
    bool is_bit = point_is_bit(point);
    unsigned index = 0;
    if (!is_bit && point->encoding.type != VALUE_TEXT)
        resolve_number(section, point);
    else if (point->state_class != STATE_NONE)
        section_error(section, "state_class", "only a number has statistics");
    else if (!entry || keyword_is(entry->value, "none"))
        point->device_class = !entry && is_bit && point->widget == WIDGET_ALARM ? "problem" : NULL;
    else if (!is_bit)
        entry_error(entry, "a text has no class");
    else if (parse_keyword(entry, entry->value, bit_classes, &index))
        point->device_class = bit_classes[index];
}
