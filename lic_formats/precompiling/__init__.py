"""Compiling before the first use: into a wheel as it is built, or into the cache by `lic warmup`.

Both run the `workload`, so a kernel needs no declaration: it is compiled for whatever arguments
the workload brings it.
"""
