"""How a kernel becomes machine code, and how that is kept, found and called.

| Module | Job | Imports numba |
|---|---|---|
| `kernel` | What Python calls: finds or makes the code for its arguments | no |
| `arguments` | Arguments as a signature and a row of words | no |
| `calling` | Calls the code: with those words, or directly with Python's objects | no |
| `processors` | The platforms, and which instructions this processor has | no |
| `sources` | The digest of a package's sources, in a folder, a zip archive or as bytecode | no |
| `store` | Code on disk: what the install brought, and the cache | no |
| `lookup` | Takes code from the install, the cache or the compiler, and says why it waits | no |
| `linking` | An object file as a function in memory | no |
| `deferred` | What numba must be told, held back until it is there | no |
| `compiler` | A Python function as an object file | yes |
| `entry`, `boxing`, `float_control` | The code around a kernel in that file | yes |
| `dispatching` | numba's own way to call, for what `entry` cannot pass | yes |
| `fallback` | Compiles by numba's public interface alone, if the private one fails | yes |
"""
