"""What the drawing process runs. It imports nothing else of dualfem, so it joins no MPI job."""
