"""From the primal record to the Total FETI dual QP, and back."""
