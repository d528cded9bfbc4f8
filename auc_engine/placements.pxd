ctypedef double[2] ByClass
