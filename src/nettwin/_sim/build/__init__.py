"""The one place where models become engine objects, for `simulate`, networks, the fit and the emulator."""
