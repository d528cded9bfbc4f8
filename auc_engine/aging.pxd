# How pairs age: when one is too old for a window, and what it weighs until then.
# Under decay old weights do not shrink. New ones grow, from an epoch that moves before they could
# overflow.

from libc.math cimport INFINITY, exp2


cdef enum:
    KEPT = 30  # half-lives
    AN_EPOCH = 128


cdef struct Aging:
    double max_age
    double half_life
    double epoch


cdef inline Aging aging_of(double duration, double half_life) noexcept:
    """A setting that is not in use is 0."""
    return Aging(min(duration or INFINITY, KEPT * half_life or INFINITY), half_life, -INFINITY)


cdef inline double weight_at(Aging aging, double weight, double time) noexcept:
    return weight * exp2((time - aging.epoch) / aging.half_life) if aging.half_life else weight


cdef inline bint is_epoch_over(Aging aging, double now) noexcept:
    """If so, its owner makes `now` the epoch, and weighs every pair anew."""
    return aging.half_life and (now - aging.epoch) / aging.half_life > AN_EPOCH
