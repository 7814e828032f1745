"""Just-in-time compilation with numba, for the few loops that take most of the time.

`loading` is safe to import anywhere. `compiling` and `lanes` need numba, so only the kernels import them.
"""
