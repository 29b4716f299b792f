"""A formula and a frame become one checked cohort. Only this package knows the input forms."""
