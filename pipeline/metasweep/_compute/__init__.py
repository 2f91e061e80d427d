"""From a study to numbers: its plan of blocks, its variables, and solving in this process."""
