/* The run: its steps, its batches, and their means. simulation.h describes the method. */
#include <stdio.h>
#include <string.h>

#include "simulation.h"

enum { BATCHES = 100, STEPS_BETWEEN_CHECKS = 1000 };

static const char *const NAMES[SUM_COUNT] = {
    [VELOCITY] = "mean_velocity",
    [SQUARE_VELOCITY] = "mean_square_velocity",
    [SQUARE_ANGULAR_VELOCITY] = "mean_square_angular_velocity",
    [BODY_HITS] = "body_collision_rate",
    [HITS_PER_DISK] = "disk_collision_rate",
    [TEMPERATURE] = "reservoir_temperature",
    [HEAT] = "heat_flow",
    [HEAT_2] = "heat_flow_2",
    [GAS_IMPULSE] = "gas_force",
};

/* Diffusion is half the slope of the displacement's variance, between one lag and two. With a and b
 * the displacements in successive lags, the mean square grows there by <b^2 + 2ab>. */
typedef struct {
    long long lag_steps, steps; /* in a whole lag, and so far in this one */
    double displacement, previous_displacement;
    double growth, lag_count; /* summed over a batch */
} Spread;

static void add_to_spread(Spread *spread, double displacement) {
    spread->displacement += displacement;
    spread->steps++;
    if (spread->steps != spread->lag_steps) return;
    double a = spread->previous_displacement, b = spread->displacement;
    spread->growth += b * b + 2 * a * b;
    spread->lag_count++;
    spread->previous_displacement = b;
    spread->displacement = 0;
    spread->steps = 0;
}

static void step(System *system) {
    double dt = system->dt;
    apply_drive(&system->drive, &system->body, dt / 2);
    for (int g = 0; g < system->gas_count; g++) apply_thermostat(&system->gases[g], dt);
    fly(system);
    diffuse_phase(&system->drive, dt);
    apply_drive(&system->drive, &system->body, dt / 2);
    system->sums[TEMPERATURE] += kinetic_temperature(&system->gases[0]) * dt;
}

/* A missed hit would leave a disk inside the body, and spoil the results. */
static void check_that_no_disk_is_inside(const System *system) {
    for (const Gas *gas = system->gases; gas < system->gases + system->gas_count; gas++) {
        for (const Disk *disk = gas->disks; disk < gas->disks + gas->disk_count; disk++) {
            Vector place = nearest_image(minus(disk->position, system->body.position), system->box);
            if (is_inside(&gas->outline, &system->body, place))
                fail("a disk is inside", "the body");
        }
    }
}

static void run_batch(System *system, Spread *spread, long long steps) {
    memset(system->sums, 0, sizeof system->sums);
    spread->growth = spread->lag_count = 0;
    for (long long k = 0; k < steps; k++) {
        double distance_before = system->sums[VELOCITY];
        step(system);
        add_to_spread(spread, system->sums[VELOCITY] - distance_before);
        if (k % STEPS_BETWEEN_CHECKS == 0) check_that_no_disk_is_inside(system);
    }
}

static double mean_of(const double batches[BATCHES]) {
    double sum = 0;
    for (int b = 0; b < BATCHES; b++) sum += batches[b];
    return sum / BATCHES;
}

static void print_mean(const char *opening, const char *name, const double batches[BATCHES]) {
    double mean = mean_of(batches), scatter = 0;
    for (int b = 0; b < BATCHES; b++) scatter += (batches[b] - mean) * (batches[b] - mean);
    printf("%s\"%s\": [%.7g, %.3g]", opening, name, mean, sqrt(scatter / BATCHES / (BATCHES - 1)));
}

/* The drift alone makes the mean square grow by 3 (drift lag)^2, which is no diffusion. */
static void print_diffusion(const double growth[BATCHES], double drift, double lag) {
    double diffusion[BATCHES];
    for (int b = 0; b < BATCHES; b++)
        diffusion[b] = (growth[b] - 3 * pow(drift * lag, 2)) / (2 * lag);
    print_mean(", ", "diffusion", diffusion);
}

int main(int argc, char **argv) {
    static System system;
    Schedule schedule;
    read_settings(argc, argv, &system, &schedule);
    for (int g = 0; g < system.gas_count; g++)
        place_disks(&system.gases[g], &system.body, system.box);

    long long steps = llround(schedule.time / BATCHES / system.dt);
    if (steps < 1) fail("each of the 100 batches needs a step, so give a longer", "time");
    Spread spread = {.lag_steps = llround(schedule.lag / system.dt)};
    run_batch(&system, &spread, llround(schedule.burn_in / system.dt));

    double means[SUM_COUNT][BATCHES], growth[BATCHES];
    for (int b = 0; b < BATCHES; b++) {
        run_batch(&system, &spread, steps);
        for (int s = 0; s < SUM_COUNT; s++) means[s][b] = system.sums[s] / (steps * system.dt);
        growth[b] = spread.lag_count > 0 ? spread.growth / spread.lag_count : NAN;
    }

    for (int s = 0; s < SUM_COUNT; s++) print_mean(s == 0 ? "{" : ", ", NAMES[s], means[s]);
    bool every_batch_has_a_lag = !isnan(mean_of(growth));
    if (every_batch_has_a_lag)
        print_diffusion(growth, mean_of(means[VELOCITY]), spread.lag_steps * system.dt);
    puts("}");
    return 0;
}
