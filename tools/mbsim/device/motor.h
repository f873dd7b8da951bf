/* A motor on a drive's linear ramps. Speeds are signed fractions of the rated speed. */
#ifndef MBSIM_MOTOR_H
#define MBSIM_MOTOR_H

#include <stdint.h>

struct motor {
    double speed;
    double target;
};

/* The ramp times are those between rest and the rated speed, in tenths of a second. */
void motor_run(struct motor *motor, int64_t elapsed_us, unsigned rise_ds, unsigned fall_ds);
/* The speed's magnitude, rounded, where `rated` stands for the rated speed. */
uint16_t motor_scaled(const struct motor *motor, unsigned rated);
/* In tenths of an ampere: 0 at rest, 1.0 A magnetising, 2.0 A at the rated speed. */
uint16_t motor_current(const struct motor *motor);

#endif
