import os

os.environ["NO_GCE_CHECK"] = "true"
# Each worker has one core, on which idle BLAS threads would spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest_plugins = ["outside_data", "cloud_storage"]
