"""Krylov solvers and the Anderson table, on flat torch tensors. Internal to the library."""
