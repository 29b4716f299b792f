"""What shows that rocsurv is right and fast: checks against R, benchmarks and the simulation study."""
