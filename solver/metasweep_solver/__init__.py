"""The kernel of metasweep: arrays in, arrays out. Its modules are private; `metasweep` is the public interface."""
