"""Cox's regression as R's coxph fits it."""
