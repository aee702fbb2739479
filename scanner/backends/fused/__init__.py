"""The engine as vector machine code for the CPU. `kernel` schedules it, and `compiler` translates it."""
