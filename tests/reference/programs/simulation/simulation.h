/* A rigid body in one or two gases of hard disks, in a periodic square, in double precision.
 *
 * This program is a check on gpusim, and so shares no code with it. One step of length dt is:
 *
 *   1. The drive acts on the body for dt/2 (body.c).
 *   2. Each disk's velocity takes an exact Ornstein-Uhlenbeck step (gas.c).
 *   3. Everything flies freely for dt, with every collision taken at its own time (flight.c).
 *   4. The drive acts for dt/2 again.
 *
 * A disk hits the body when its centre reaches an edge. Each gas meets an outline of its own, and
 * never the other gas. The run is cut into 100 batches, whose scatter gives the errors (main.c).
 *
 *   cc -std=c11 -O2 *.c -lm -o simulation
 *   ./simulation vertices="1,-2 1,2 -2,0" mass=5 gamma_hat=0.6 disks=32 box=40 dt=0.1 time=1e5
 *
 * Keys are named as in a scan file, and default to the paper's values. An outline is listed
 * anticlockwise, and measured from the axle or the centre of mass. It may be concave, and must have
 * some thickness. The output is one line of JSON, with a [mean, standard error] for each quantity.
 */
#ifndef SIMULATION_H
#define SIMULATION_H

#include <math.h>
#include <stdbool.h>
#include <stdint.h>

#define PI 3.14159265358979323846

/* Vectors in the plane */

typedef struct { double x, y; } Vector;

static inline Vector plus(Vector a, Vector b) { return (Vector){a.x + b.x, a.y + b.y}; }
static inline Vector minus(Vector a, Vector b) { return (Vector){a.x - b.x, a.y - b.y}; }
static inline Vector times(double factor, Vector a) { return (Vector){factor * a.x, factor * a.y}; }
static inline double dot(Vector a, Vector b) { return a.x * b.x + a.y * b.y; }
static inline double cross(Vector a, Vector b) { return a.x * b.y - a.y * b.x; }
static inline double norm(Vector a) { return sqrt(dot(a, a)); }
static inline Vector direction(double angle) { return (Vector){cos(angle), sin(angle)}; }

/* The components of `a` along a unit vector, and to its left. */
static inline Vector along_axis(Vector a, Vector axis) {
    return (Vector){dot(axis, a), cross(axis, a)};
}

static inline Vector rotated(Vector a, double angle) { return along_axis(a, direction(-angle)); }

/* The periodic image that is nearest to the origin, of a place less than 1.5 boxes from it. */
static inline Vector nearest_image(Vector a, double box) {
    if (fabs(a.x) > box / 2) a.x -= copysign(box, a.x);
    if (fabs(a.y) > box / 2) a.y -= copysign(box, a.y);
    return a;
}

/* The system */

enum { MOST_EDGES = 64 };

typedef struct {
    Vector start, normal; /* in the body's frame; the normal points outwards */
    double length;
} Edge;

typedef struct {
    int edge_count;
    Edge edges[MOST_EDGES];
    double reach; /* from the centre to the furthest corner */
} Outline;

typedef struct {
    Vector position, velocity;
    double heading;   /* the angle along which it swims */
    Vector listed_at; /* its position when the neighbours were listed */
} Disk;

typedef struct { int first, second; } Pair;

typedef struct {
    double kT, disk_mass, radius, gamma_th;
    double restitution, disk_restitution; /* on the body, and between disks */
    double swim_speed, turn_rate, tumble_rate;
    Outline outline; /* the part of the body that lies in this gas */
    int disk_count;
    Disk *disks;
    /* No other pair can touch until some disk is further than `leeway` from its `listed_at`. */
    Pair *neighbours;
    int neighbour_count;
    double leeway;
} Gas;

typedef enum { SLIDE, TURN, FREE } Motion;

typedef struct {
    Motion motion;
    bool is_held; /* at a constant velocity, whatever hits it */
    double mass, inertia;
    Vector position, velocity;
    double angle, angular_velocity;
} Body;

/* The force, or a rotor's torque, is
 *     load + propulsion cos(phase) - (gamma_hat / (1 + zeta v^2) + omega v^2) v,
 * where the phase diffuses. Dry friction, -dry_friction sign(v), takes the place of all that. */
typedef struct {
    double gamma_hat, omega, zeta, load, dry_friction;
    double propulsion, phase, phase_diffusion;
} Drive;

/* What is summed over a batch. Divided by the batch's duration, each is a mean or a rate. */
typedef enum {
    VELOCITY,
    SQUARE_VELOCITY,
    SQUARE_ANGULAR_VELOCITY,
    BODY_HITS,
    HITS_PER_DISK, /* by other disks, in the first gas */
    TEMPERATURE,   /* of the first gas, at the end of each step */
    HEAT,          /* the kinetic energy that the first gas gives the body */
    HEAT_2,
    GAS_IMPULSE, /* along x, or about a rotor's axle */
    SUM_COUNT
} Sum;

typedef struct {
    double box, dt;
    Body body;
    Drive drive;
    int gas_count;
    Gas gases[2];
    double sums[SUM_COUNT];
} System;

typedef struct {
    double time, burn_in;
    double lag; /* over which diffusion is measured, or 0 to leave it out */
} Schedule;

/* settings.c */
_Noreturn void fail(const char *problem, const char *subject);
void read_settings(int count, char **arguments, System *system, Schedule *schedule);

/* random.c */
void seed_random(uint64_t seed);
double uniform(void);
Vector normal_pair(void);

/* body.c */
double kinetic_energy(const Body *body);
void apply_drive(const Drive *drive, Body *body, double duration);
void diffuse_phase(Drive *drive, double duration);
bool is_inside(const Outline *outline, const Body *body, Vector from_centre);
double time_to_edge(const Edge *edge, const Body *body, Vector from_centre, Vector velocity,
                    double horizon);

/* gas.c */
void place_disks(Gas *gas, const Body *body, double box);
void apply_thermostat(Gas *gas, double dt);
void update_neighbours(Gas *gas, double box, double horizon);
double kinetic_temperature(const Gas *gas);

/* flight.c */
void fly(System *system);

#endif
