"""Random walks, their conjugate steps, and the running and diagnosis of chains. It knows no particular law."""
