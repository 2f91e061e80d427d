"""Films, arrays and patterned layers, and their coupling into a stack."""
