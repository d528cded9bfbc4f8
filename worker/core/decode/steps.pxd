cpdef object opened(object node, bint exact)
cpdef object take_step(object node, object step)
cpdef object items_of(object node, object each)
