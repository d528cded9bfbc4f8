cpdef bytes digest(bytes event_id)
cpdef bytes folded(bytes event_id)
cpdef bint is_uuid(bytes event_id) noexcept
