/* The body: its drive, and where its outline is. */
#include "simulation.h"

/* Lengths and times, for a body whose size and speed are of order 1. */
static const double TOUCHING = 1e-11;       /* a point this near to an edge's line is on it */
static const double CORNER_OVERLAP = 1e-10; /* lengthens edges, so none slips between two */
static const double LEAST_ADVANCE = 1e-9;   /* in time, away from a line that was not hit */
static const double LEAST_CURVATURE = 1e-12; /* spares a body that does not turn a division by 0 */

double kinetic_energy(const Body *body) {
    double spin = body->angular_velocity;
    return (body->mass * dot(body->velocity, body->velocity) + body->inertia * spin * spin) / 2;
}

static Vector smooth_force(const Drive *drive, Vector velocity) {
    double square = dot(velocity, velocity);
    double friction = drive->gamma_hat / (1 + drive->zeta * square) + drive->omega * square;
    Vector push = {drive->load + drive->propulsion * cos(drive->phase), 0};
    return minus(push, times(friction, velocity));
}

/* Dry friction is exact, and stops the body at v = 0. Other forces take the midpoint rule. */
static Vector driven_velocity(const Drive *drive, Vector velocity, double time_over_mass) {
    if (drive->dry_friction != 0) {
        double speed = norm(velocity);
        if (speed == 0) return velocity;
        return times(fmax(0, speed - drive->dry_friction * time_over_mass) / speed, velocity);
    }
    Vector halfway = plus(velocity, times(time_over_mass / 2, smooth_force(drive, velocity)));
    return plus(velocity, times(time_over_mass, smooth_force(drive, halfway)));
}

void apply_drive(const Drive *drive, Body *body, double duration) {
    if (body->is_held) return;
    if (body->motion == TURN) {
        Vector spin = {body->angular_velocity, 0};
        body->angular_velocity = driven_velocity(drive, spin, duration / body->inertia).x;
    } else {
        body->velocity = driven_velocity(drive, body->velocity, duration / body->mass);
    }
}

void diffuse_phase(Drive *drive, double duration) {
    if (drive->propulsion == 0) return;
    drive->phase += sqrt(2 * drive->phase_diffusion * duration) * normal_pair().x;
}

/* A point is inside if a ray from it, along the body's x, crosses an odd number of edges. */
bool is_inside(const Outline *outline, const Body *body, Vector from_centre) {
    Vector point = rotated(from_centre, -body->angle);
    int crossings = 0;
    for (int e = 0; e < outline->edge_count; e++) {
        Vector start = outline->edges[e].start;
        Vector end = outline->edges[(e + 1) % outline->edge_count].start;
        if ((start.y > point.y) == (end.y > point.y)) continue;
        double share = (point.y - start.y) / (end.y - start.y);
        if (point.x < start.x + share * (end.x - start.x)) crossings++;
    }
    return crossings % 2 == 1;
}

/* The positive root of distance + rate t - curvature t^2 / 2, in the form that does not cancel. */
static double soonest_arrival(double distance, double rate, double curvature) {
    double root = sqrt(rate * rate + 2 * curvature * distance);
    return rate > 0 ? (rate + root) / curvature : 2 * distance / (root - rate);
}

/* When a point first enters an edge from outside, or INFINITY if not before `horizon`.
 *
 * `velocity` is relative to the centre's. Seen from a turning body the path is curved, but the
 * Coriolis and centrifugal terms bound the second derivative of its height above the edge's line.
 * So each pass advances by a time in which the point cannot cross that line, until it is on it.
 */
double time_to_edge(const Edge *edge, const Body *body, Vector from_centre, Vector velocity,
                    double horizon) {
    double spin = body->angular_velocity, speed = norm(velocity);
    double furthest = norm(from_centre) + speed * horizon;
    double curvature = 2 * fabs(spin) * speed + spin * spin * furthest + LEAST_CURVATURE;
    double time = 0;
    while (time < horizon) {
        Vector axis = direction(body->angle + spin * time);
        Vector place = along_axis(plus(from_centre, times(time, velocity)), axis);
        Vector motion = plus(along_axis(velocity, axis), times(spin, (Vector){place.y, -place.x}));
        Vector from_start = minus(place, edge->start);
        double height = dot(from_start, edge->normal), rise = dot(motion, edge->normal);
        if (fabs(height) >= TOUCHING) {
            time += soonest_arrival(fabs(height), height > 0 ? rise : -rise, curvature);
            continue;
        }
        double along = cross(edge->normal, from_start);
        bool is_on_edge = along >= -CORNER_OVERLAP && along <= edge->length + CORNER_OVERLAP;
        if (is_on_edge && rise < 0) return time;
        time += fmax(fabs(rise) / curvature, LEAST_ADVANCE);
    }
    return INFINITY;
}
