"""The logic, with no I/O: records and the time go in; updates and state changes come out."""
