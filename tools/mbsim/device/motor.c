#include "tools/mbsim/device/motor.h"

#include <math.h>

/* Moves towards `goal` for at most `time_ds`, and returns the time left over. */
static double ramp(struct motor *motor, double goal, double time_ds, unsigned ramp_ds)
{
    double needed_ds = fabs(goal - motor->speed) * ramp_ds;
    if (needed_ds <= time_ds) {
        motor->speed = goal;
        return time_ds - needed_ds;
    }
    motor->speed += (goal - motor->speed) * time_ds / needed_ds;
    return 0;
}

void motor_run(struct motor *motor, int64_t elapsed_us, unsigned rise_ds, unsigned fall_ds)
{
    double time_ds = elapsed_us / 1e5;
    if (motor->speed * motor->target < 0)
        time_ds = ramp(motor, 0, time_ds, fall_ds);
    if (motor->speed * motor->target >= 0)
        ramp(motor, motor->target, time_ds,
             fabs(motor->target) > fabs(motor->speed) ? rise_ds : fall_ds);
}

uint16_t motor_scaled(const struct motor *motor, unsigned rated)
{
    return (uint32_t)(fabs(motor->speed) * rated * 2 + 1) / 2;
}

uint16_t motor_current(const struct motor *motor)
{
    return motor->speed == 0 ? 0 : 10 + motor_scaled(motor, 10);
}
