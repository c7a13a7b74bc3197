"""What a solve returns, as frozen values. Knows no model and no run."""
