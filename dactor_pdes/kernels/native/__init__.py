"""The base of all kernels: structs, native memory, intrinsics, and the disk cache."""
