"""Find the underlay links that spoiled an emulation, from the excess delay of paths across them."""
