import os

# Tests run in parallel, and BLAS threads that share a core slow each other many times over.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
