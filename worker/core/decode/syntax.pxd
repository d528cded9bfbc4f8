cdef Py_ssize_t after_space(const unsigned char* text, Py_ssize_t at) noexcept
cdef Py_ssize_t after_letters(const unsigned char* text, Py_ssize_t at) noexcept
cdef Py_ssize_t after_value(const unsigned char* text, Py_ssize_t at, int depth) noexcept
cdef Py_ssize_t after_string(const unsigned char* text, Py_ssize_t at) noexcept
cdef Py_ssize_t after_number(const unsigned char* text, Py_ssize_t start) noexcept
cdef Py_ssize_t after_word(const unsigned char* text, Py_ssize_t at) noexcept
