"""`dsisd`: consensus ADMM on Σ w_n‖Y_n − H_n X‖² + μ‖f‖². docs/methods.md sets it beside the paper."""
