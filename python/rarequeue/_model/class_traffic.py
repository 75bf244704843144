"""Networks that version 0.2.0 pickled name these classes among their caches, which are dropped."""


class ClassTraffic:
    pass


class Occupancy:
    pass
