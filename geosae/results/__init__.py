"""What a fitted model holds, and how it describes itself to the outputs."""
