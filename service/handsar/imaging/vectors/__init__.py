"""What kernels are built from: SIMD vectors, the layout of points and rows, and threads. No radar theory."""
