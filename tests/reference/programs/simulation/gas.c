/* A gas: its start, its thermostat, and the list of the pairs that may collide soon. */
#include <stdlib.h>

#include "simulation.h"

enum { PLACING_ATTEMPTS = 100000 };
static const double LEEWAY_IN_SPACINGS = 0.7; /* affects only the program's speed */

static double square_distance(Vector a, Vector b, double box) {
    Vector apart = nearest_image(minus(a, b), box);
    return dot(apart, apart);
}

static bool is_vacant(const Gas *gas, int placed, const Body *body, Vector place, double box) {
    double diameter = 2 * gas->radius;
    for (int i = 0; i < placed; i++)
        if (square_distance(place, gas->disks[i].position, box) < diameter * diameter) return false;
    return !is_inside(&gas->outline, body, nearest_image(minus(place, body->position), box));
}

static Vector vacant_place(const Gas *gas, int placed, const Body *body, double box) {
    for (int attempt = 0; attempt < PLACING_ATTEMPTS; attempt++) {
        Vector place;
        place.x = (uniform() - 0.5) * box;
        place.y = (uniform() - 0.5) * box;
        if (is_vacant(gas, placed, body, place, box)) return place;
    }
    fail("the box has no room for so many", "disks");
}

void place_disks(Gas *gas, const Body *body, double box) {
    size_t count = (size_t)gas->disk_count;
    gas->disks = calloc(count, sizeof(Disk));
    gas->neighbours = calloc(gas->radius > 0 ? count * count / 2 + 1 : 1, sizeof(Pair));
    if (!gas->disks || !gas->neighbours) fail("there is no memory for so many", "disks");
    for (int i = 0; i < gas->disk_count; i++) {
        gas->disks[i].position = vacant_place(gas, i, body, box);
        gas->disks[i].velocity = times(sqrt(gas->kT / gas->disk_mass), normal_pair());
        gas->disks[i].heading = 2 * PI * uniform();
    }
}

/* A swimmer's velocity relaxes towards its swim velocity, and then its heading turns. */
static void swim(Gas *gas, double relaxed_share, double dt) {
    double turn = sqrt(2 * gas->turn_rate * dt), tumble_chance = -expm1(-gas->tumble_rate * dt);
    for (Disk *disk = gas->disks; disk < gas->disks + gas->disk_count; disk++) {
        Vector swim_velocity = times(gas->swim_speed, direction(disk->heading));
        disk->velocity = plus(disk->velocity, times(relaxed_share, swim_velocity));
        if (turn > 0) disk->heading += turn * normal_pair().x;
        if (tumble_chance > 0 && uniform() < tumble_chance) disk->heading = 2 * PI * uniform();
    }
}

/* The exact solution of m du/dt = -gamma_th u + noise, over dt. */
void apply_thermostat(Gas *gas, double dt) {
    double kept_share = exp(-gas->gamma_th / gas->disk_mass * dt);
    double kick = sqrt(gas->kT / gas->disk_mass * (1 - kept_share * kept_share));
    for (Disk *disk = gas->disks; disk < gas->disks + gas->disk_count; disk++)
        disk->velocity = plus(times(kept_share, disk->velocity), times(kick, normal_pair()));
    if (gas->swim_speed > 0) swim(gas, 1 - kept_share, dt);
}

static void list_neighbours(Gas *gas, double box) {
    double range = 2 * gas->radius + 2 * gas->leeway;
    int count = 0;
    for (int i = 0; i < gas->disk_count; i++) {
        Vector place = gas->disks[i].position;
        gas->disks[i].listed_at = place;
        for (int j = 0; j < i; j++)
            if (square_distance(place, gas->disks[j].position, box) < range * range)
                gas->neighbours[count++] = (Pair){i, j};
    }
    gas->neighbour_count = count;
}

/* Makes sure that the list has every pair that could touch within `horizon` (a Verlet list). */
void update_neighbours(Gas *gas, double box, double horizon) {
    double top_square_speed = 0, top_square_shift = 0;
    for (const Disk *disk = gas->disks; disk < gas->disks + gas->disk_count; disk++) {
        double square_speed = dot(disk->velocity, disk->velocity);
        double square_shift = square_distance(disk->position, disk->listed_at, box);
        if (square_speed > top_square_speed) top_square_speed = square_speed;
        if (square_shift > top_square_shift) top_square_shift = square_shift;
    }
    double longest_flight = sqrt(top_square_speed) * horizon;
    if (sqrt(top_square_shift) + longest_flight < gas->leeway) return;
    gas->leeway = longest_flight + LEEWAY_IN_SPACINGS * box / sqrt(gas->disk_count);
    list_neighbours(gas, box);
}

/* In two dimensions kT is the mean kinetic energy of a disk. */
double kinetic_temperature(const Gas *gas) {
    double sum = 0;
    for (const Disk *disk = gas->disks; disk < gas->disks + gas->disk_count; disk++)
        sum += dot(disk->velocity, disk->velocity);
    return gas->disk_mass * sum / 2 / gas->disk_count;
}
