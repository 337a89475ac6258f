"""Many runs at once: on this computer's cores or on a Dask cluster, with a ledger to resume from."""
