ctypedef long long BySide[2]
