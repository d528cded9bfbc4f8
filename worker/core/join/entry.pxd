from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t

from worker.core.ids cimport Digest


cdef enum:
    # A label as it is stored. These double as the statuses of a timeline's rows.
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
# One that has a user ends with 8 more, for that.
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


cdef inline uint32_t user_of(Prediction* prediction) noexcept:
    if prediction.size == prediction_size(prediction.positions, prediction.route_size):
        return 0
    return (<uint32_t*>next_prediction(prediction))[-1]


cdef inline void put_user(Prediction* prediction, uint32_t user) noexcept:
    if user:
        (<uint32_t*>next_prediction(prediction))[-1] = user


cdef remove_prediction(Entry* entry, Prediction* prediction)
cdef forget_expired(Entry* entry, int64_t prediction_cutoff_ms, int64_t label_cutoff_ms)
cdef bint is_empty(Entry* entry) noexcept
cdef bint is_of_model(Prediction* prediction, const char* route, Py_ssize_t size) noexcept
cdef Py_ssize_t positions_needed(const char* route, Py_ssize_t size) noexcept
cdef Py_ssize_t separators_in(const char* route, Py_ssize_t size) noexcept
