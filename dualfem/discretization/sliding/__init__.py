"""Conditions on a deformed solid: contact that slides any distance, and its derivatives."""
