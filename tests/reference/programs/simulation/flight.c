/* The flight of one step: find the next collision, move everything on to it, take it, repeat.
 *
 * No prediction is kept from one collision to the next, so none can go stale.
 */
#include <stddef.h>

#include "simulation.h"

/* Hits slower than this share of a disk's speed are elastic, or a run of them might never end. */
static const double GENTLE_SHARE = 1e-3;
/* Rounding must not leave two things in contact. These are speeds, for a gas's of order 1. */
static const double LEAST_REBOUND = 1e-9, LEAST_APPROACH = 1e-12;

typedef struct {
    double time; /* from now */
    Gas *gas;    /* NULL if nothing collides in the rest of the step */
    Disk *disk;
    Disk *partner;    /* what `disk` hits: another disk, */
    const Edge *edge; /* or else an edge */
} Collision;

static void find_body_hit(const System *system, Gas *gas, Collision *next) {
    const Body *body = &system->body;
    const Outline *outline = &gas->outline;
    for (Disk *disk = gas->disks; disk < gas->disks + gas->disk_count; disk++) {
        Vector place = nearest_image(minus(disk->position, body->position), system->box);
        Vector velocity = minus(disk->velocity, body->velocity);
        double range = outline->reach + (fabs(velocity.x) + fabs(velocity.y)) * next->time;
        if (dot(place, place) > range * range) continue;
        for (int e = 0; e < outline->edge_count; e++) {
            const Edge *edge = &outline->edges[e];
            double time = time_to_edge(edge, body, place, velocity, next->time);
            if (time < next->time) *next = (Collision){time, gas, disk, NULL, edge};
        }
    }
}

/* The first root of |apart + velocity t| = diameter, or INFINITY if plainly beyond `horizon`. */
static double time_to_touch(Vector apart, Vector velocity, double diameter, double horizon) {
    double gap = dot(apart, apart) - diameter * diameter, approach = -dot(apart, velocity);
    if (gap >= 2 * approach * horizon || approach < LEAST_APPROACH) return INFINITY;
    double discriminant = approach * approach - dot(velocity, velocity) * gap;
    if (discriminant <= 0) return INFINITY;
    return fmax(0, gap) / (approach + sqrt(discriminant));
}

static void find_disk_hit(const System *system, Gas *gas, Collision *next) {
    update_neighbours(gas, system->box, next->time);
    for (int k = 0; k < gas->neighbour_count; k++) {
        Pair pair = gas->neighbours[k];
        Disk *disk = &gas->disks[pair.first], *partner = &gas->disks[pair.second];
        Vector apart = nearest_image(minus(disk->position, partner->position), system->box);
        Vector velocity = minus(disk->velocity, partner->velocity);
        double time = time_to_touch(apart, velocity, 2 * gas->radius, next->time);
        if (time < next->time) *next = (Collision){time, gas, disk, partner, NULL};
    }
}

static Collision next_collision(System *system, double horizon) {
    Collision next = {.time = horizon};
    for (Gas *gas = system->gases; gas < system->gases + system->gas_count; gas++) {
        find_body_hit(system, gas, &next);
        if (gas->radius > 0) find_disk_hit(system, gas, &next);
    }
    return next;
}

/* The velocity that the tables report. A free body's is along its own x axis, halfway through. */
static double reported_velocity(const Body *body, double duration) {
    if (body->motion == SLIDE) return body->velocity.x;
    if (body->motion == TURN) return body->angular_velocity;
    return dot(body->velocity, direction(body->angle + body->angular_velocity * duration / 2));
}

static void move_everything(System *system, double duration) {
    Body *body = &system->body;
    double velocity = reported_velocity(body, duration), spin = body->angular_velocity;
    system->sums[VELOCITY] += velocity * duration;
    system->sums[SQUARE_VELOCITY] += velocity * velocity * duration;
    system->sums[SQUARE_ANGULAR_VELOCITY] += spin * spin * duration;

    double box = system->box;
    body->position = nearest_image(plus(body->position, times(duration, body->velocity)), box);
    body->angle = remainder(body->angle + spin * duration, 2 * PI);
    for (Gas *gas = system->gases; gas < system->gases + system->gas_count; gas++) {
        for (Disk *disk = gas->disks; disk < gas->disks + gas->disk_count; disk++) {
            Vector flight = times(duration, disk->velocity);
            disk->position = nearest_image(plus(disk->position, flight), box);
        }
    }
}

/* By how much a hit changes the closing speed: 1 + restitution times that speed. */
static double speed_change(const Gas *gas, double restitution, double closing_speed) {
    double disk_speed = sqrt(gas->kT / gas->disk_mass + gas->swim_speed * gas->swim_speed / 2);
    if (closing_speed <= GENTLE_SHARE * disk_speed) return 2 * closing_speed;
    return (1 + restitution) * closing_speed;
}

static void collide_disks(System *system, const Collision *hit) {
    Disk *disk = hit->disk, *partner = hit->partner;
    Vector apart = nearest_image(minus(disk->position, partner->position), system->box);
    Vector normal = times(1 / norm(apart), apart);
    double closing_speed = dot(minus(partner->velocity, disk->velocity), normal);
    double change = speed_change(hit->gas, hit->gas->disk_restitution, closing_speed);
    disk->velocity = plus(disk->velocity, times(change / 2, normal));
    partner->velocity = minus(partner->velocity, times(change / 2, normal));
    if (hit->gas == system->gases) system->sums[HITS_PER_DISK] += 2.0 / hit->gas->disk_count;
}

/* What the body's velocities lose when it gives a disk a unit impulse along `normal`. */
typedef struct { Vector velocity; double angular_velocity; } Recoil;

static Recoil unit_recoil(const Body *body, Vector normal, double lever) {
    if (body->is_held) return (Recoil){{0, 0}, 0};
    if (body->motion == SLIDE) return (Recoil){{normal.x / body->mass, 0}, 0};
    if (body->motion == TURN) return (Recoil){{0, 0}, lever / body->inertia};
    return (Recoil){times(1 / body->mass, normal), lever / body->inertia};
}

/* The impulse is (1 + restitution) closing speed / (1/m + n_x^2/M + n_y^2/M + lever^2/I),
 * without the terms of the motions that the body cannot make. */
static void collide_with_body(System *system, const Collision *hit) {
    Body *body = &system->body;
    Disk *disk = hit->disk;
    const Gas *gas = hit->gas;
    Vector normal = rotated(hit->edge->normal, body->angle);
    double lever = cross(nearest_image(minus(disk->position, body->position), system->box), normal);
    double closing_speed =
        dot(minus(body->velocity, disk->velocity), normal) + body->angular_velocity * lever;
    Recoil recoil = unit_recoil(body, normal, lever);
    double inverse_mass =
        1 / gas->disk_mass + dot(recoil.velocity, normal) + recoil.angular_velocity * lever;
    double change = speed_change(gas, gas->restitution, fmax(closing_speed, LEAST_REBOUND));
    double impulse = change / inverse_mass;

    double energy_before = kinetic_energy(body);
    disk->velocity = plus(disk->velocity, times(impulse / gas->disk_mass, normal));
    body->velocity = minus(body->velocity, times(impulse, recoil.velocity));
    body->angular_velocity -= impulse * recoil.angular_velocity;

    system->sums[BODY_HITS] += 1;
    system->sums[gas == system->gases ? HEAT : HEAT_2] += kinetic_energy(body) - energy_before;
    system->sums[GAS_IMPULSE] -= impulse * (body->motion == TURN ? lever : normal.x);
}

void fly(System *system) {
    double time_left = system->dt;
    while (true) {
        Collision next = next_collision(system, time_left);
        move_everything(system, next.time);
        time_left -= next.time;
        if (!next.gas) return;
        if (next.partner) collide_disks(system, &next);
        else collide_with_body(system, &next);
    }
}
