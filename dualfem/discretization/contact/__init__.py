"""From surfaces to constraint rows: traces, pairing, mortar and free motions."""
