"""How a kernel becomes machine code, and how that is kept, found and called.

| Module | Job | Imports numba |
|---|---|---|
| `kernel` | What Python calls: finds or makes the code for its arguments | no |
| `arguments` | Arguments as a signature and a row of words | no |
| `processors` | Which instructions this processor has | no |
| `store` | Code on disk: what the install brought, and the cache | no |
| `lookup` | Takes code from the install, the cache or the compiler, and says why it waits | no |
| `linking` | An object file as a function in memory | no |
| `deferred` | What numba must be told, held back until it is there | no |
| `compiler`, `entry` | A Python function as an object file | yes |
| `dispatching` | numba's own way to call, for what `entry` cannot pass | yes |
"""
