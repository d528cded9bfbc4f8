cdef long long read_usual_time(object value) except -2
