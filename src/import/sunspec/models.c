#include "src/import/sunspec/models.h"

/* clang-format off */
static const struct sunspec_quantity
    current         = {"A",     0,    "current",         "measurement"},
    voltage         = {"V",     0,    "voltage",         "measurement"},
    frequency       = {"Hz",    0,    "frequency",       "measurement"},
    power           = {"W",     0,    "power",           "measurement"},
    apparent        = {"VA",    0,    "apparent_power",  "measurement"},
    reactive        = {"var",   0,    "reactive_power",  "measurement"},
    cosine          = {"",      0,    "power_factor",    "measurement"},
    energy          = {"kWh",   1000, "energy",          "total_increasing"},
    apparent_energy = {"kVAh",  1000, "none",            "total_increasing"},
    reactive_energy = {"kvarh", 1000, "reactive_energy", "total_increasing"},
    capacity        = {"kWh",   1000, "energy_storage",  "measurement"},
    charge          = {"Ah",    0,    "none",            "measurement"},
    battery_level   = {"%",     0,    "battery",         "measurement"},
    temperature     = {"°C",    0,    "temperature",     "measurement"},
    resistance      = {"Ω",     0,    "none",            "measurement"},
    duration        = {"s",     0,    "duration",        "none"},
    time_stamp      = {"s",     0,    "none",            "none"},
    percent         = {"%",     0,    "none",            "none"},
    rate            = {"%/s",   0,    "none",            "none"};

const struct sunspec_quantity sunspec_power_factor = {"", 100, "power_factor", "measurement"};

#define U16 .type = SUNSPEC_UINT16
#define I16 .type = SUNSPEC_INT16
#define U32 .type = SUNSPEC_UINT32
#define ACC32 .type = SUNSPEC_ACC32
#define ACC64 .type = SUNSPEC_ACC64
#define TEXT(registers) .type = SUNSPEC_TEXT, .text_registers = (registers)
#define SETTING .is_setting = true
#define FACTOR(name) {name, NULL, .type = SUNSPEC_FACTOR}
#define TIME(name, label) {name, label, U16, NULL, &duration, SETTING}

/* A total or an average, and then each phase. */
#define PHASES(name, label, ...) \
    {name, label, __VA_ARGS__}, {name "_l1", label " L1", __VA_ARGS__}, \
    {name "_l2", label " L2", __VA_ARGS__}, {name "_l3", label " L3", __VA_ARGS__}

#define LINE_TO_LINE(...) \
    {"voltage_l1_l2", "Voltage L1-L2", __VA_ARGS__}, \
    {"voltage_l2_l3", "Voltage L2-L3", __VA_ARGS__}, \
    {"voltage_l3_l1", "Voltage L3-L1", __VA_ARGS__}

#define QUADRANTS(name, label, ...) \
    {name "_q1", label " Q1", __VA_ARGS__}, {name "_q2", label " Q2", __VA_ARGS__}, \
    {name "_q3", label " Q3", __VA_ARGS__}, {name "_q4", label " Q4", __VA_ARGS__}

#define OFF_ON "value = 0 off\nvalue = 1 on\n"
#define STATES \
    "value = 1 off\nvalue = 2 sleeping\nvalue = 3 starting\nvalue = 4 tracking\n" \
    "value = 5 throttled\nvalue = 6 shutting down\nvalue = 7 fault\nvalue = 8 standby\n"
#define CONNECTION_BITS "note = Bits 0 to 3: connected, available, operating, testing\n"
#define TRACKER_BITS \
    "note = Bit 0 ground fault, 1 overvoltage, 3 DC disconnected, 5 cabinet open, 6 manual " \
    "shutdown, 7 too hot, 12 blown fuse, 13 too cold, 14 memory lost, 15 arc, 20 failed test, " \
    "21 undervoltage, 22 overcurrent\n"

static const struct sunspec_point common[] = {
    {"manufacturer", "Manufacturer", TEXT(16)},
    {"model", "Model", TEXT(16)},
    {"options", "Options", TEXT(8)},
    {"version", "Version", TEXT(8)},
    {"serial", "Serial number", TEXT(16)},
    {"device_address", "Device address", U16, SETTING},
    {0},
};

static const struct sunspec_point inverter[] = {
    PHASES("current", "Current", U16, "current_scale", &current),
    FACTOR("current_scale"),
    LINE_TO_LINE(U16, "voltage_scale", &voltage),
    {"voltage_l1", "Voltage L1", U16, "voltage_scale", &voltage},
    {"voltage_l2", "Voltage L2", U16, "voltage_scale", &voltage},
    {"voltage_l3", "Voltage L3", U16, "voltage_scale", &voltage},
    FACTOR("voltage_scale"),
    {"power", "Power", I16, "power_scale", &power, .keys = "trend = yes\n"},
    FACTOR("power_scale"),
    {"frequency", "Frequency", U16, "frequency_scale", &frequency},
    FACTOR("frequency_scale"),
    {"apparent_power", "Apparent power", I16, "apparent_power_scale", &apparent},
    FACTOR("apparent_power_scale"),
    {"reactive_power", "Reactive power", I16, "reactive_power_scale", &reactive},
    FACTOR("reactive_power_scale"),
    {"power_factor", "Power factor", I16, "power_factor_scale", &sunspec_power_factor},
    FACTOR("power_factor_scale"),
    {"energy", "Energy produced", ACC32, "energy_scale", &energy},
    FACTOR("energy_scale"),
    {"dc_current", "DC current", U16, "dc_current_scale", &current},
    FACTOR("dc_current_scale"),
    {"dc_voltage", "DC voltage", U16, "dc_voltage_scale", &voltage},
    FACTOR("dc_voltage_scale"),
    {"dc_power", "DC power", I16, "dc_power_scale", &power},
    FACTOR("dc_power_scale"),
    {"temperature_cabinet", "Cabinet temperature", I16, "temperature_scale", &temperature},
    {"temperature_heat_sink", "Heat sink temperature", I16, "temperature_scale", &temperature},
    {"temperature_transformer", "Transformer temperature", I16, "temperature_scale", &temperature},
    {"temperature_other", "Other temperature", I16, "temperature_scale", &temperature},
    FACTOR("temperature_scale"),
    {"state", "State", U16, .keys = STATES},
    {"vendor_state", "Maker's state", U16},
    {"events", "Events", U32,
     .keys = "note = Bits 0 to 15: ground fault, DC overvoltage, AC disconnected, DC disconnected, "
             "grid disconnected, cabinet open, manual shutdown, too hot, overfrequency, "
             "underfrequency, AC overvoltage, AC undervoltage, blown string fuse, too cold, "
             "memory lost, failed test\n"},
    {"events_2", "Further events", U32},
    {"vendor_events_1", "Maker's events 1", U32},
    {"vendor_events_2", "Maker's events 2", U32},
    {"vendor_events_3", "Maker's events 3", U32},
    {"vendor_events_4", "Maker's events 4", U32},
    {0},
};

static const struct sunspec_point nameplate[] = {
    {"kind", "Kind of device", U16, .keys = "value = 4 solar\nvalue = 82 solar with storage\n"},
    {"rated_power", "Rated power", U16, "rated_power_scale", &power},
    FACTOR("rated_power_scale"),
    {"rated_apparent_power", "Rated apparent power", U16, "rated_apparent_power_scale", &apparent},
    FACTOR("rated_apparent_power_scale"),
    QUADRANTS("rated_reactive_power", "Rated reactive power", I16, "rated_reactive_scale",
              &reactive),
    FACTOR("rated_reactive_scale"),
    {"rated_current", "Rated current", U16, "rated_current_scale", &current},
    FACTOR("rated_current_scale"),
    QUADRANTS("rated_power_factor", "Rated power factor", I16, "rated_power_factor_scale", &cosine),
    FACTOR("rated_power_factor_scale"),
    {"rated_energy", "Rated energy of the battery", U16, "rated_energy_scale", &capacity},
    FACTOR("rated_energy_scale"),
    {"rated_charge", "Usable charge of the battery", U16, "rated_charge_scale", &charge},
    FACTOR("rated_charge_scale"),
    {"rated_charge_power", "Rated charging power", U16, "rated_charge_power_scale", &power},
    FACTOR("rated_charge_power_scale"),
    {"rated_discharge_power", "Rated discharging power", U16, "rated_discharge_power_scale",
     &power},
    FACTOR("rated_discharge_power_scale"),
    {0},
};

static const struct sunspec_point settings[] = {
    {"max_power", "Highest power", U16, "max_power_scale", &power, SETTING},
    {"reference_voltage", "Voltage at the grid", U16, "reference_voltage_scale", &voltage, SETTING},
    {"voltage_offset", "Voltage offset from the grid", I16, "voltage_offset_scale", &voltage,
     SETTING},
    {"max_voltage", "Highest voltage", U16, "voltage_limit_scale", &voltage, SETTING},
    {"min_voltage", "Lowest voltage", U16, "voltage_limit_scale", &voltage, SETTING},
    {"max_apparent_power", "Highest apparent power", U16, "max_apparent_scale", &apparent, SETTING},
    QUADRANTS("max_reactive_power", "Highest reactive power", I16, "max_reactive_scale",
              &reactive, SETTING),
    {"ramp_rate", "Ramp rate, of the highest power", U16, "ramp_rate_scale", &rate, SETTING},
    QUADRANTS("min_power_factor", "Lowest power factor", I16, "min_power_factor_scale", &cosine,
              SETTING),
    {"reactive_on_reversal", "Reactive power between charging and discharging", U16, SETTING,
     .keys = "value = 1 switch\nvalue = 2 maintain\n"},
    {"apparent_power_method", "Sum of the apparent power", U16, SETTING,
     .keys = "value = 1 vector\nvalue = 2 arithmetic\n"},
    {"max_ramp_rate", "Highest ramp, of the ramp rate", U16, "max_ramp_rate_scale", &percent,
     SETTING},
    {"nominal_frequency", "Nominal frequency", U16, "nominal_frequency_scale", &frequency, SETTING},
    {"connected_phase", "Connected phase", U16, SETTING,
     .keys = "value = 1 L1\nvalue = 2 L2\nvalue = 3 L3\n"},
    FACTOR("max_power_scale"),
    FACTOR("reference_voltage_scale"),
    FACTOR("voltage_offset_scale"),
    FACTOR("voltage_limit_scale"),
    FACTOR("max_apparent_scale"),
    FACTOR("max_reactive_scale"),
    FACTOR("ramp_rate_scale"),
    FACTOR("min_power_factor_scale"),
    FACTOR("max_ramp_rate_scale"),
    FACTOR("nominal_frequency_scale"),
    {0},
};

static const struct sunspec_point status[] = {
    {"solar_connection", "Solar inverter", U16, .keys = CONNECTION_BITS},
    {"storage_connection", "Storage inverter", U16, .keys = CONNECTION_BITS},
    {"grid_connection", "Grid connection", U16},
    {"lifetime_energy", "Lifetime energy", ACC64, NULL, &energy},
    {"lifetime_apparent_energy", "Lifetime apparent energy", ACC64, NULL, &apparent_energy},
    QUADRANTS("lifetime_reactive_energy", "Lifetime reactive energy", ACC64, NULL,
              &reactive_energy),
    {"available_reactive_power", "Available reactive power", I16,
     "available_reactive_power_scale", &reactive},
    FACTOR("available_reactive_power_scale"),
    {"available_power", "Available power", U16, "available_power_scale", &power},
    FACTOR("available_power_scale"),
    {"limits_reached", "Limits reached", U32,
     .keys = "note = Bit 0 power, 1 apparent power, 2 available reactive power, 3 to 6 reactive "
             "power in Q1 to Q4, 7 to 10 power factor in Q1 to Q4\n"},
    {"active_controls", "Active controls", U32},
    {"time_source", "Source of the time", TEXT(4)},
    {"time", "Time since the start of 2000, UTC", U32, NULL, &time_stamp},
    {"ride_through", "Riding through", U16,
     .keys = "note = Bits 0 to 3: low voltage, high voltage, low frequency, high frequency\n"},
    {"insulation", "Insulation resistance", U16, "insulation_scale", &resistance},
    FACTOR("insulation_scale"),
    {0},
};

static const struct sunspec_point controls[] = {
    TIME("connect_window", "Connection: time window"),
    TIME("connect_timeout", "Connection: timeout"),
    {"connect", "Connection", U16, SETTING,
     .keys = "value = 0 disconnect\nvalue = 1 connect\nmotor = start\n"},
    {"power_limit", "Power limit, of the highest power", U16, "power_limit_scale", &percent,
     SETTING},
    TIME("power_limit_window", "Power limit: time window"),
    TIME("power_limit_timeout", "Power limit: timeout"),
    TIME("power_limit_ramp", "Power limit: ramp time"),
    {"power_limit_enabled", "Power limit in force", U16, SETTING, .keys = OFF_ON},
    {"fixed_power_factor", "Fixed power factor", I16, "fixed_power_factor_scale", &cosine, SETTING},
    TIME("fixed_power_factor_window", "Fixed power factor: time window"),
    TIME("fixed_power_factor_timeout", "Fixed power factor: timeout"),
    TIME("fixed_power_factor_ramp", "Fixed power factor: ramp time"),
    {"fixed_power_factor_enabled", "Fixed power factor in force", U16, SETTING, .keys = OFF_ON},
    {"reactive_of_max_power", "Reactive power, of the highest power", I16, "reactive_share_scale",
     &percent, SETTING},
    {"reactive_of_max_reactive", "Reactive power, of its highest", I16, "reactive_share_scale",
     &percent, SETTING},
    {"reactive_of_available", "Reactive power, of what is available", I16, "reactive_share_scale",
     &percent, SETTING},
    TIME("reactive_window", "Reactive power: time window"),
    TIME("reactive_timeout", "Reactive power: timeout"),
    TIME("reactive_ramp", "Reactive power: ramp time"),
    {"reactive_mode", "Reactive power is a share of", U16, SETTING,
     .keys = "value = 0 none\nvalue = 1 max power\nvalue = 2 max reactive\nvalue = 3 available\n"},
    {"reactive_enabled", "Reactive power in force", U16, SETTING, .keys = OFF_ON},
    FACTOR("power_limit_scale"),
    FACTOR("fixed_power_factor_scale"),
    FACTOR("reactive_share_scale"),
    {0},
};

static const struct sunspec_point storage[] = {
    {"max_charge_power", "Highest charging power", U16, "max_charge_power_scale", &power, SETTING},
    {"charge_ramp", "Charging ramp", U16, "charge_ramp_scale", &rate, SETTING},
    {"discharge_ramp", "Discharging ramp", U16, "charge_ramp_scale", &rate, SETTING},
    {"storage_mode", "Limits in force", U16, SETTING,
     .keys = "value = 0 none\nvalue = 1 charge\nvalue = 2 discharge\nvalue = 3 both\n"},
    {"max_charge_apparent_power", "Highest apparent charging power", U16,
     "max_charge_apparent_scale", &apparent, SETTING},
    {"reserve", "Lowest reserve", U16, "reserve_scale", &percent, SETTING},
    {"state_of_charge", "State of charge", U16, "state_of_charge_scale", &battery_level},
    {"available_charge", "Charge above the reserve", U16, "available_charge_scale", &charge},
    {"battery_voltage", "Battery voltage", U16, "battery_voltage_scale", &voltage},
    {"battery_state", "Battery state", U16,
     .keys = "value = 1 off\nvalue = 2 empty\nvalue = 3 discharging\nvalue = 4 charging\n"
             "value = 5 full\nvalue = 6 holding\nvalue = 7 testing\n"},
    {"discharge_limit", "Discharging limit", I16, "charge_limit_scale", &percent, SETTING},
    {"charge_limit", "Charging limit", I16, "charge_limit_scale", &percent, SETTING},
    TIME("charge_limit_window", "Charging limits: time window"),
    TIME("charge_limit_timeout", "Charging limits: timeout"),
    TIME("charge_limit_ramp", "Charging limits: ramp time"),
    {"charge_source", "Charging from", U16, SETTING, .keys = "value = 0 solar\nvalue = 1 grid\n"},
    FACTOR("max_charge_power_scale"),
    FACTOR("charge_ramp_scale"),
    FACTOR("max_charge_apparent_scale"),
    FACTOR("reserve_scale"),
    FACTOR("state_of_charge_scale"),
    FACTOR("available_charge_scale"),
    FACTOR("battery_voltage_scale"),
    FACTOR("charge_limit_scale"),
    {0},
};

static const struct sunspec_point trackers[] = {
    FACTOR("tracker_current_scale"),
    FACTOR("tracker_voltage_scale"),
    FACTOR("tracker_power_scale"),
    FACTOR("tracker_energy_scale"),
    {"tracker_events", "Events of all trackers", U32, .keys = TRACKER_BITS},
    {"tracker_count", "Number of trackers", U16},
    {"tracker_period", "Period of the time stamps", U16},
    {0},
};

static const struct sunspec_point tracker[] = {
    {"id", "ID", U16},
    {"name", "Name", TEXT(8)},
    {"current", "Current", U16, "tracker_current_scale", &current},
    {"voltage", "Voltage", U16, "tracker_voltage_scale", &voltage},
    {"power", "Power", U16, "tracker_power_scale", &power},
    {"energy", "Energy", ACC32, "tracker_energy_scale", &energy},
    {"time", "Time stamp", U32, NULL, &time_stamp},
    {"temperature", "Temperature", I16, NULL, &temperature},
    {"state", "State", U16, .keys = STATES "value = 9 testing\n"},
    {"events", "Events", U32, .keys = TRACKER_BITS},
    {0},
};

static const struct sunspec_point meter[] = {
    PHASES("current", "Current", I16, "current_scale", &current),
    FACTOR("current_scale"),
    PHASES("voltage", "Voltage", I16, "voltage_scale", &voltage),
    {"line_voltage", "Line-to-line voltage", I16, "voltage_scale", &voltage},
    LINE_TO_LINE(I16, "voltage_scale", &voltage),
    FACTOR("voltage_scale"),
    {"frequency", "Frequency", I16, "frequency_scale", &frequency},
    FACTOR("frequency_scale"),
    PHASES("power", "Power", I16, "power_scale", &power),
    FACTOR("power_scale"),
    PHASES("apparent_power", "Apparent power", I16, "apparent_power_scale", &apparent),
    FACTOR("apparent_power_scale"),
    PHASES("reactive_power", "Reactive power", I16, "reactive_power_scale", &reactive),
    FACTOR("reactive_power_scale"),
    PHASES("power_factor", "Power factor", I16, "power_factor_scale", &sunspec_power_factor),
    FACTOR("power_factor_scale"),
    PHASES("energy_export", "Exported energy", ACC32, "energy_scale", &energy),
    PHASES("energy_import", "Imported energy", ACC32, "energy_scale", &energy),
    FACTOR("energy_scale"),
    PHASES("apparent_energy_export", "Exported apparent energy", ACC32, "apparent_energy_scale",
           &apparent_energy),
    PHASES("apparent_energy_import", "Imported apparent energy", ACC32, "apparent_energy_scale",
           &apparent_energy),
    FACTOR("apparent_energy_scale"),
    PHASES("reactive_energy_q1", "Reactive energy Q1", ACC32, "reactive_energy_scale",
           &reactive_energy),
    PHASES("reactive_energy_q2", "Reactive energy Q2", ACC32, "reactive_energy_scale",
           &reactive_energy),
    PHASES("reactive_energy_q3", "Reactive energy Q3", ACC32, "reactive_energy_scale",
           &reactive_energy),
    PHASES("reactive_energy_q4", "Reactive energy Q4", ACC32, "reactive_energy_scale",
           &reactive_energy),
    FACTOR("reactive_energy_scale"),
    {"events", "Events", U32,
     .keys = "note = Bits 2 to 7: power failure, undervoltage, low power factor, overcurrent, "
             "overvoltage, missing sensor\n"},
    {0},
};

#define INVERTER \
    "Inverter", "inverter", .points = inverter, .is_measurement = true, \
    .main_points = "power energy state", .further_main_points = "dc_power voltage_l1 frequency"
#define METER \
    "Meter", "meter", .points = meter, .is_measurement = true, \
    .main_points = "power energy_import energy_export", \
    .further_main_points = "power_l1 power_l2 power_l3 voltage current frequency"
/* clang-format on */

static const struct sunspec_model models[] = {
    {1, 1, "Identity", "device", .points = common, .has_pad = true},
    {101, 103, INVERTER},
    {111, 113, INVERTER, .is_float = true},
    {120, 120, "Nameplate", "nameplate", .points = nameplate, .holds_ratings = true,
     .has_pad = true},
    {121, 121, "Settings", "settings", .points = settings},
    {122, 122, "Status", "status", .points = status},
    {123, 123, "Controls", "controls", .points = controls},
    {124, 124, "Storage", "storage", .points = storage,
     .main_points = "state_of_charge battery_state"},
    {160, 160, "Trackers", "trackers", .points = trackers, .repeated = tracker},
    {201, 204, METER},
    {211, 214, METER, .is_float = true, .has_plain_power_factor = true},
};

const struct sunspec_model *sunspec_model(unsigned id)
{
    for (size_t i = 0; i < COUNT_OF(models); i++)
        if (id >= models[i].first_id && id <= models[i].last_id)
            return &models[i];
    return NULL;
}
