# Shortcuts past the interpreter's general way to call, for loops that do little else.

cdef extern from *:
    """
    static inline PyObject* call_method(PyObject* method, PyObject* self) {
        if (Py_IS_TYPE(method, &PyMethodDescr_Type) && Py_IS_TYPE(self, PyDescr_TYPE(method))) {
            PyMethodDef* definition = ((PyMethodDescrObject*)method)->d_method;
            if (definition->ml_flags == METH_NOARGS) return definition->ml_meth(self, NULL);
        }
        return PyObject_CallOneArg(method, self);
    }

    static inline PyObject* get_member(PyObject* member, PyObject* self) {
        return Py_TYPE(member)->tp_descr_get(member, self, NULL);
    }
    """
    object call_method(object method, object self)  # method(self)
    object get_member(object member, object self)  # member.__get__(self), which it must have
