/* The command line: arguments of the form key=value, of which every one must be used. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "simulation.h"

enum { MOST_ARGUMENTS = 100 };

static int argument_count;
static char **arguments;
static bool was_used[MOST_ARGUMENTS];

_Noreturn void fail(const char *problem, const char *subject) {
    fprintf(stderr, "simulation: %s %s\n", problem, subject);
    exit(EXIT_FAILURE);
}

/* The value of key + suffix, or else of the bare key: a second gas defaults to the first. */
static const char *text_of(const char *key, const char *suffix, const char *fallback) {
    char prefix[64];
    size_t length = (size_t)snprintf(prefix, sizeof prefix, "%s%s=", key, suffix);
    for (int i = 1; i < argument_count; i++) {
        if (strncmp(arguments[i], prefix, length) != 0) continue;
        was_used[i] = true;
        return arguments[i] + length;
    }
    return *suffix ? text_of(key, "", fallback) : fallback;
}

static double gas_number(const char *key, const char *suffix, double fallback) {
    const char *text = text_of(key, suffix, NULL);
    if (!text) return fallback;
    char *end;
    double value = strtod(text, &end);
    if (end == text || *end || !isfinite(value)) fail("a number is needed for", key);
    return value;
}

static double number(const char *key, double fallback) { return gas_number(key, "", fallback); }

static double positive(const char *key, const char *suffix, double fallback) {
    double value = gas_number(key, suffix, fallback);
    if (value <= 0) fail("a positive number is needed for", key);
    return value;
}

static void read_outline(Outline *outline, const char *text) {
    Vector corner;
    int length, count = 0;
    while (count < MOST_EDGES && sscanf(text, "%lf,%lf%n", &corner.x, &corner.y, &length) == 2) {
        outline->edges[count++].start = corner;
        text += length;
    }
    double area = 0;
    for (int e = 0; e < count; e++) {
        Edge *edge = &outline->edges[e];
        Vector side = minus(outline->edges[(e + 1) % count].start, edge->start);
        edge->length = norm(side);
        edge->normal = times(1 / edge->length, (Vector){side.y, -side.x});
        outline->reach = fmax(outline->reach, norm(edge->start));
        area += cross(edge->start, side) / 2;
    }
    if (*text || area <= 0) fail("3 to 64 corners x,y, anticlockwise, are needed for", "vertices");
    outline->edge_count = count;
}

static void read_gas(Gas *gas, const char *suffix) {
    gas->disk_count = (int)ceil(positive("disks", suffix, 200));
    gas->kT = gas_number("kT", suffix, 4);
    gas->disk_mass = positive("disk_mass", suffix, 1);
    gas->radius = gas_number("radius", suffix, 0.5);
    gas->gamma_th = gas_number("gamma_th", suffix, 1);
    gas->restitution = positive("restitution", suffix, 1); /* at 0 a disk would never leave */
    gas->disk_restitution = positive("disk_restitution", suffix, 1);
    gas->swim_speed = gas_number("swim_speed", suffix, 0);
    gas->turn_rate = gas_number("turn_rate", suffix, 0);
    gas->tumble_rate = gas_number("tumble_rate", suffix, 0);
    read_outline(&gas->outline, text_of("vertices", suffix, ""));
}

static Motion read_motion(void) {
    const char *name = text_of("motion", "", "slide");
    if (strcmp(name, "slide") == 0) return SLIDE;
    if (strcmp(name, "turn") == 0) return TURN;
    if (strcmp(name, "free") == 0) return FREE;
    fail("there is no motion called", name);
}

static void read_body(Body *body) {
    body->motion = read_motion();
    body->mass = positive("mass", "", 20);
    body->inertia = body->motion == SLIDE ? number("inertia", 0) : positive("inertia", "", 0);
    body->is_held = text_of("held_velocity", "", NULL) != NULL;
    if (body->motion == TURN) body->angular_velocity = number("held_velocity", 0);
    else body->velocity.x = number("held_velocity", 0);
}

static void read_drive(Drive *drive, const Body *body, double kT) {
    const char *kind = text_of("kind", "", "simple");
    if (strcmp(kind, "schienbein-gruler") == 0) {
        double thermal_speed = sqrt(kT / (body->motion == TURN ? body->inertia : body->mass));
        drive->dry_friction = number("gamma_hat", 0) * thermal_speed;
        return;
    }
    drive->load = number("load", 0);
    if (strcmp(kind, "simple") == 0) {
        drive->gamma_hat = number("gamma_hat", 0);
    } else if (strcmp(kind, "rayleigh-helmholtz") == 0) {
        drive->gamma_hat = number("gamma_hat", 0);
        drive->omega = number("omega", 0.01);
    } else if (strcmp(kind, "depot") == 0) {
        drive->gamma_hat = number("gamma_hat", 0);
        drive->zeta = number("zeta", 0.2);
    } else if (strcmp(kind, "constant") == 0) {
        drive->load += number("force", 0);
    } else if (strcmp(kind, "active-brownian") == 0) {
        drive->propulsion = positive("gamma_self", "", 0) * number("v_self", 0);
        drive->phase_diffusion = number("d_phi", 1);
    } else {
        fail("there is no drive called", kind);
    }
}

void read_settings(int count, char **given, System *system, Schedule *schedule) {
    if (count > MOST_ARGUMENTS) fail("there are too many", "arguments");
    argument_count = count;
    arguments = given;

    seed_random((uint64_t)positive("seed", "", 1));
    schedule->time = positive("time", "", 1e5);
    schedule->burn_in = number("burn_in", 2e4);
    schedule->lag = number("lag", 0);
    system->box = positive("box", "", 300);
    system->dt = positive("dt", "", 0.2);
    system->gas_count = 1;
    for (int i = 1; i < count; i++)
        if (strstr(arguments[i], "_2=")) system->gas_count = 2;
    read_gas(&system->gases[0], "");
    if (system->gas_count == 2) read_gas(&system->gases[1], "_2");
    read_body(&system->body);
    read_drive(&system->drive, &system->body, system->gases[0].kT);

    for (int i = 1; i < count; i++)
        if (!was_used[i]) fail("this run has no use for", arguments[i]);
}
