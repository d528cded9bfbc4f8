from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t
from libc.string cimport memcpy

from worker.core.classes cimport FIRST_CLASS
from worker.core.ids cimport Digest


cdef enum:
    # A label as it is stored. These double as the statuses of a timeline's rows. Classes follow.
    UNLABELLED = 0
    NEGATIVE = 1
    POSITIVE = 2
    DONE = 3

    NO_ROW = -1
    USER_BYTES = 8
    SEPARATOR = 0xFF      # between the parts of a route
    MAX_PARTS = 17        # a model and its segments


# Followed by its predictions.
cdef struct Entry:
    Digest id
    int64_t label_ms
    int64_t label_row     # in the labels' timeline; NO_ROW once the label has a pair
    uint32_t size
    uint8_t label
    uint8_t changed       # waits to be journalled


# Followed by its pair's position in each window, or -1, and then by its route, padded to 8 bytes.
# Then come any classes' scores. One that has those or a user ends with 8 more, for the user.
cdef struct Prediction:
    uint32_t size
    uint16_t route_size
    uint8_t label         # that of its pair
    uint8_t positions
    int64_t time_ms
    int64_t row           # in the predictions' timeline
    double score
    double weight


ctypedef Entry* EntryPtr
ctypedef Prediction* PredictionPtr
ctypedef int64_t* PositionsPtr


cdef inline Py_ssize_t padded(Py_ssize_t size) noexcept:
    return (size + 7) & ~7


cdef inline Prediction* first_prediction(Entry* entry) noexcept:
    return <Prediction*>(entry + 1)


cdef inline Prediction* next_prediction(Prediction* prediction) noexcept:
    return <Prediction*>(<char*>prediction + prediction.size)


cdef inline Prediction* end_of(Entry* entry) noexcept:
    return <Prediction*>(<char*>entry + entry.size)


cdef inline int64_t* positions_of(Prediction* prediction) noexcept:
    return <int64_t*>(prediction + 1)


cdef inline char* route_of(Prediction* prediction) noexcept:
    return <char*>(positions_of(prediction) + prediction.positions)


cdef inline Py_ssize_t prediction_size(Py_ssize_t positions, Py_ssize_t route_size) noexcept:
    return sizeof(Prediction) + 8 * positions + padded(route_size)


cdef inline Py_ssize_t tail_size(Py_ssize_t width, uint32_t user) noexcept:
    return 8 * width + USER_BYTES if width or user else 0


cdef inline double* scores_of(Prediction* prediction) noexcept:
    return <double*>(route_of(prediction) + padded(prediction.route_size))


cdef inline Py_ssize_t width_of(Prediction* prediction) noexcept:
    return max(0, <double*>next_prediction(prediction) - scores_of(prediction) - 1)


cdef inline uint32_t user_of(Prediction* prediction) noexcept:
    if <double*>next_prediction(prediction) == scores_of(prediction):
        return 0
    return (<uint32_t*>next_prediction(prediction))[-1]


cdef inline void put_tail(Prediction* prediction, const void* scores, uint32_t user) noexcept:
    if <double*>next_prediction(prediction) != scores_of(prediction):
        (<uint32_t*>next_prediction(prediction))[-1] = user
        if width_of(prediction):
            memcpy(scores_of(prediction), scores, 8 * width_of(prediction))


cdef inline uint8_t stored(int label) noexcept:
    return label + NEGATIVE + (label >= FIRST_CLASS)


cdef inline int label_of(int status) noexcept:
    return max(0, status - NEGATIVE - (status > DONE))


cdef remove_prediction(Entry* entry, Prediction* prediction)
cdef forget_expired(Entry* entry, int64_t prediction_cutoff_ms, int64_t label_cutoff_ms)
cdef bint is_empty(Entry* entry) noexcept
cdef bint is_of_model(Prediction* prediction, const char* route, Py_ssize_t size) noexcept
cdef Py_ssize_t positions_needed(const char* route, Py_ssize_t size) noexcept
cdef Py_ssize_t separators_in(const char* route, Py_ssize_t size) noexcept
