"""An emulator of error-free quantum state transfer over noisy interconnects."""
