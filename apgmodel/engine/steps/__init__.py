"""The steppers. Each is an iterator of `Step`s, made from a `Context` and a start.

A stepper yields after every iteration, and ends when it can get no further. It knows nothing of
limits, the history, statuses or other steppers.
"""
